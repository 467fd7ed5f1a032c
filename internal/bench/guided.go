package main

// The guided suite shows what a profile buys. It trains each Octane workload on fewer iterations than it measures.
// It also trains a real parser on one input, and measures it on another.

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

const parser = "acorn"

func (b *bench) guidedSuite() suite {
	training := []string{trainingURL(1)}
	variants := []variant{
		b.wevalVariant(guidedScript),
		b.futamuraVariant("futamura", guidedScript),
		b.guidedVariant(guidedScript, training),
		b.tunedVariant(tuneVariant, guidedScript, training),
	}
	columns := []column{
		speed.compare("futamura", peerVariant),
		speed.compare("guided", peerVariant),
		speed.compare("guided", "futamura"),
		codeAdded.compare("guided", peerVariant),
		speed.compare(tuneVariant, peerVariant),
		speed.compare(tuneVariant, "guided"),
		codeAdded.compare(tuneVariant, peerVariant),
		toolTime.compare(tuneVariant, peerVariant),
	}
	return suite{
		programs:    append(slices.Clone(octane), parser),
		outsideMean: parser,
		variants:    append(variants, nativeVariants(b.compileWithHost)...),
		columns:     append(columns, nativeColumns...),
		timer:       reportedTime,
	}
}

// guidedScript returns a script that does its training work for a request with a query, and else its measured work.
func guidedScript(program string) (string, error) {
	if program == parser {
		return parserScript()
	}
	script, err := octaneSource(program)
	if err != nil {
		return "", err
	}
	return withShortTraining(script)
}

// parserTemplate takes the parser's source, its two inputs as an array of strings, and the name to print.
const parserTemplate = `var parser = {};
(function (exports, module) { %s })(parser, {});
var inputs = %s;
function main(url) {
  var input = inputs[url.includes("?") ? 0 : 1];
  var start = Date.now();
  for (var i = 0; i < 2; i++)
    if (parser.parse(input, {ecmaVersion: 2020}).end !== input.length) throw new Error("wrong tree");
  console.log("%s " + (Date.now() - start));
}`

// parserScript returns a script that parses one of Octane's source files for training, and another to be measured.
func parserScript() (string, error) {
	installed, err := output(workloadScript("setup"))
	if err != nil {
		return "", err
	}
	source, err := os.ReadFile(filepath.Join(installed, "node_modules", "acorn", "dist", "acorn.js"))
	if err != nil {
		return "", err
	}
	var inputs []string
	for _, file := range []string{"deltablue.js", "box2d.js"} {
		input, err := os.ReadFile(filepath.Join(installed, "node_modules", "benchmark-octane", "lib", "octane", file))
		if err != nil {
			return "", err
		}
		inputs = append(inputs, string(input))
	}
	quoted, err := json.Marshal(inputs)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf(parserTemplate, source, quoted, parser), nil
}
