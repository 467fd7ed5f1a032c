// A stack machine, and a program for it. Replace both with your own.
#include <inttypes.h>
#include <stdio.h>

#include "futamura.hpp"

namespace {

enum class Op : uint8_t { Constant, Load, Store, Add, Multiply, Less, JumpIf, Return };

struct Instruction {
  Op op;
  uint8_t operand = 0;
};

uint64_t interpret(const Instruction *code, uint64_t input) {
  uint64_t stack[16], *top = stack, variables[4] = {input};
  auto push = [&](uint64_t value) { futamura_push(top++, value); };
  auto pop = [&] { return futamura_pop(--top); };
  const Instruction *pc = code;
  for (futamura::Context context(pc);; context.update(pc)) {
    switch (auto [op, operand] = *pc++; op) {
    case Op::Constant: push(operand); break;
    case Op::Load: push(futamura_read_local(&variables[operand], operand)); break;
    case Op::Store: futamura_write_local(&variables[operand], operand, pop()); break;
    case Op::Add: push(pop() + pop()); break;
    case Op::Multiply: push(pop() * pop()); break;
    case Op::Less: {
      uint64_t right = pop();
      push(pop() < right);
      break;
    }
    case Op::JumpIf:
      if (pop()) pc = code + operand;
      break;
    case Op::Return: return pop();
    }
  }
}

// Sums the squares up to the input.
constexpr Instruction program[] = {
    {Op::Load, 1}, {Op::Constant, 1}, {Op::Add},      {Op::Store, 1},
    {Op::Load, 1}, {Op::Load, 1},     {Op::Multiply}, {Op::Load, 2},   {Op::Add},     {Op::Store, 2},
    {Op::Load, 1}, {Op::Load, 0},     {Op::Less},     {Op::JumpIf, 0}, {Op::Load, 2}, {Op::Return},
};

futamura::Function compiled(interpret);

void initialize() { compiled.specialize(futamura::buffer(program), futamura::runtime); }

int run(int argc, char **argv) {
  uint64_t input = argc > 1 ? strtoull(argv[1], nullptr, 10) : 1000;
  printf("%s: %" PRIu64 "\n", compiled.is_specialized() ? "compiled" : "interpreted", compiled(program, input));
  return 0;
}

} // namespace

FUTAMURA_MAIN(initialize, run)
