package gosubset

import (
	"fmt"
	"go/ast"
	"go/token"
	"slices"

	"github.com/futamura/futamura/internal/wasm"
)

func (c *compiler) statement(statement ast.Stmt) {
	switch s := statement.(type) {
	case nil:
	case *ast.BlockStmt:
		for _, inner := range s.List {
			c.statement(inner)
		}
	case *ast.DeclStmt:
		if s.Decl.(*ast.GenDecl).Tok != token.CONST {
			panic("declare a variable with :=")
		}
	case *ast.ExprStmt:
		if c.expression(s.X); !c.info.Types[s.X].IsVoid() {
			c.op(wasm.Drop, 0)
		}
	case *ast.AssignStmt:
		c.assign(s)
	case *ast.IncDecStmt:
		c.expression(s.X)
		c.op(wasm.ConstOp(valueType(c.info.TypeOf(s.X))), 1)
		c.operator(map[token.Token]token.Token{token.INC: token.ADD, token.DEC: token.SUB}[s.Tok], s.X)
		c.access(s.X.(*ast.Ident), wasm.LocalSet, wasm.GlobalSet)
	case *ast.ReturnStmt:
		for _, result := range s.Results {
			c.expression(result)
		}
		c.op(wasm.Return, 0)
	case *ast.IfStmt:
		c.statement(s.Init)
		c.expression(s.Cond)
		c.op(wasm.If, wasm.EmptyBlockType)
		c.statement(s.Body)
		c.op(wasm.Else, 0)
		c.statement(s.Else)
		c.op(wasm.End, 0)
	case *ast.SwitchStmt:
		c.choose(s)
	case *ast.ForStmt:
		c.repeat(s)
	case *ast.BranchStmt:
		if s.Label != nil || c.loop < 0 || s.Tok != token.BREAK && s.Tok != token.CONTINUE {
			panic("only a loop may be left or continued, and not from inside a switch")
		}
		c.op(wasm.Br, uint64(c.depth-c.loop-map[token.Token]int{token.BREAK: 1, token.CONTINUE: 3}[s.Tok]))
	default:
		panic(fmt.Sprintf("%T is not in the subset", s))
	}
}

func (c *compiler) assign(s *ast.AssignStmt) {
	if s.Tok == token.ASSIGN || s.Tok == token.DEFINE {
		for _, value := range s.Rhs {
			c.expression(value)
		}
	} else {
		c.binary(s.Tok-token.ADD_ASSIGN+token.ADD, s.Lhs[0], s.Rhs[0])
	}
	for _, target := range slices.Backward(s.Lhs) {
		c.access(target.(*ast.Ident), wasm.LocalSet, wasm.GlobalSet)
	}
}

// choose takes a switch with no tag, and any default last.
func (c *compiler) choose(s *ast.SwitchStmt) {
	if s.Tag != nil {
		panic("a switch may have no tag")
	}
	c.statement(s.Init)
	outside, loop := c.depth, c.loop
	c.loop = -1
	for i, clause := range s.Body.List {
		conditions, body := clause.(*ast.CaseClause).List, &ast.BlockStmt{List: clause.(*ast.CaseClause).Body}
		switch len(conditions) {
		case 0:
			if i != len(s.Body.List)-1 {
				panic("a default must be the last case")
			}
			c.op(wasm.I32Const, 1)
		case 1:
			c.expression(conditions[0])
		default:
			panic("a case may have only one condition")
		}
		c.op(wasm.If, wasm.EmptyBlockType)
		c.statement(body)
		c.op(wasm.Else, 0)
	}
	for c.loop = loop; c.depth > outside; {
		c.op(wasm.End, 0)
	}
}

func (c *compiler) repeat(s *ast.ForStmt) {
	c.statement(s.Init)
	outer := c.loop
	c.loop = c.depth
	c.op(wasm.Block, wasm.EmptyBlockType)
	if c.op(wasm.Loop, wasm.EmptyBlockType); s.Cond != nil {
		c.expression(s.Cond)
		c.op(wasm.I32Eqz, 0)
		c.op(wasm.BrIf, 1)
	}
	c.op(wasm.Block, wasm.EmptyBlockType)
	c.statement(s.Body)
	c.op(wasm.End, 0)
	c.statement(s.Post)
	c.op(wasm.Br, 0)
	c.op(wasm.End, 0)
	c.op(wasm.End, 0)
	c.loop = outer
}
