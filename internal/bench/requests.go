package main

// The requests suite times what an edge platform runs: one request's work with a real library, on a fresh instance.
// Unlike Octane, such work is over before the engine's inline caches have settled, and most code runs only a few times.

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"time"
)

var applications = []string{"react", "marked", "hono", "handlebars", "zod"}

// The warm variants have done one request's work before their snapshot was taken.
const (
	warmVariant     = "warm"
	warmTuneVariant = "warm-tune"
)

// onlyRequestsVariant is built without the shipped profile of its engine.
const onlyRequestsVariant = "only-requests"

// An application makes its input from a seed. Training, warming up and measuring share none: the last has 1000.
var trainingURLs = []string{trainingURL(1), trainingURL(2), trainingURL(3)}

const warmingSeed = "7"

// requestRoundsFactor makes up for how short a request is. It is a judgement.
const requestRoundsFactor = 3

var requestCostColumns = []column{
	codeAdded.compare("futamura", peerVariant),
	codeAdded.compare(tuneVariant, peerVariant),
	toolTime.compare(tuneVariant, peerVariant),
	{
		heading: "tool time of tune ÷ first build of weval",
		of:      tuneVariant,
		against: peerVariant,
		ratio:   func(of, against *build) float64 { return of.OnSnapshot.Seconds / against.InClient.Seconds },
	},
	moduleSize.compare(warmVariant, "futamura"),
}

func (b *bench) requestsSuite() suite {
	speeds := []column{
		speed.compare(peerVariant, "plain"),
		speed.compare("futamura", peerVariant),
		speed.compare("futamura", onlyRequestsVariant),
		speed.compare("guided", peerVariant),
		speed.compare(tuneVariant, peerVariant),
		speed.compare(tuneVariant, "guided"),
		speed.compare(warmVariant, "futamura"),
		speed.compare(warmTuneVariant, tuneVariant),
	}
	return suite{
		programs: applications,
		variants: []variant{
			b.plainVariant(coldScript),
			b.alsoInClient(b.wevalVariant(coldScript), coldScript),
			b.futamuraVariant("futamura", coldScript),
			b.futamuraVariant(onlyRequestsVariant, coldScript, "--only-requests"),
			b.guidedVariant(coldScript, trainingURLs),
			b.tunedVariant(tuneVariant, coldScript, trainingURLs),
			b.futamuraVariant(warmVariant, warmScript),
			b.tunedVariant(warmTuneVariant, warmScript, trainingURLs),
		},
		columns:      append(speeds, requestCostColumns...),
		timer:        newRequestTimer(),
		roundsFactor: requestRoundsFactor,
		format:       requestsReport,
	}
}

func coldScript(program string) (string, error) { return applicationScript(program) }

func warmScript(program string) (string, error) { return applicationScript(program, warmingSeed) }

func applicationScript(program string, more ...string) (string, error) {
	words := []string{workloadScript("app-source"), workloadScript(filepath.Join("apps", program+".js"))}
	script, err := output(append(words, more...)...)
	return script + "\n", err
}

// alsoInClient makes weval's variant also time its whole run under js-compute, where it has the cache that js-compute
// ships. That is the build time which its users know.
func (b *bench) alsoInClient(weval variant, of source) variant {
	timeInClient := func(j job, built *build) error {
		script, err := of(j.program)
		if err != nil {
			return err
		}
		built.InClient, err = b.measureInClient(b.peerSpecializer(), script, b.path("scratch.wasm"))
		return err
	}
	return variant{
		name: weval.name,
		build: func(j job) (build, error) {
			built, err := weval.build(j)
			if err != nil {
				return build{}, err
			}
			err = timeInClient(j, &built)
			return built, err
		},
		retime: func(j job, built *build) error {
			if err := weval.retime(j, built); err != nil {
				return err
			}
			return timeInClient(j, built)
		},
	}
}

// requestsReport has a table of speeds, and one of costs if the chosen variants have any to compare.
func requestsReport(s suite, all results) string {
	speeds := s
	speeds.columns = nil
	costs := speeds
	for _, c := range s.columns {
		if c.isSpeed() {
			speeds.columns = append(speeds.columns, c)
		} else {
			costs.columns = append(costs.columns, c)
		}
	}
	if len(costs.columns) == 0 {
		return speeds.table(all)
	}
	return speeds.table(all) + "\n" + costs.table(all)
}

var requestPattern = regexp.MustCompile(`(?m)^request (\d+) (\d+)$`)

// newRequestTimer returns a timer that reads the line which an application prints once its own checks have passed.
// The line also has a hash of the response, on which all runs of a program must agree.
func newRequestTimer() timer {
	hashes := map[string]string{}
	return func(program, printed string, _ time.Duration) (float64, error) {
		match := requestPattern.FindStringSubmatch(printed)
		if match == nil {
			return 0, fmt.Errorf("the application failed its own checks, and printed %q", printed)
		}
		hash := match[1]
		if hashes[program] == "" {
			hashes[program] = hash
		}
		if hash != hashes[program] {
			return 0, fmt.Errorf("its response has the hash %s, and that of the first run had %s", hash,
				hashes[program])
		}
		microseconds, err := strconv.ParseFloat(match[2], 64)
		return microseconds * float64(time.Microsecond) / float64(time.Millisecond), err
	}
}
