package feedback

import (
	"fmt"

	"github.com/futamura/futamura/internal/profile"
)

// ReadCounts decodes a profile's file. A nil file stands for no profile. A file that is damaged or
// empty also gives no profile, and a warning, because the build would otherwise gain nothing in silence.
func ReadCounts(file []byte, notice func(string)) profile.Counts {
	if file == nil {
		return profile.Counts{}
	}
	counts, err := profile.DecodeCounts(file)
	if err != nil && len(file) > 0 {
		notice(fmt.Sprintf("warning: the profile is ignored: %v", err))
		return profile.Counts{}
	}
	if counts.IsEmpty() {
		notice("warning: the profile is empty, so it changes nothing; " +
			"record it again, from a run that reaches the specialized code")
	}
	return counts
}

// ReadProfile is [ReadCounts] for a build of requests, which has no use for a recording alone unless it is native.
func ReadProfile(file []byte, isNative bool, notice func(string)) profile.Counts {
	counts := ReadCounts(file, notice)
	if len(counts.Specialized) == 0 && !counts.IsEmpty() && !isNative {
		notice("warning: the profile is of a module that makes no requests, so it changes nothing here; " +
			"give it to tune, with that module")
	}
	return counts
}

// WarnIfUnmatched gives a warning if a profile has functions and the input uses none of them.
// The two counts are totals over all modules of the input, since each has only a part of a component's profile.
func WarnIfUnmatched(p profile.Profile, used, requests int, notice func(string)) {
	if len(p) == 0 || used > 0 {
		return
	}
	if requests == 0 {
		notice("warning: the profile matches nothing, because the module has no pending requests; " +
			"give the module that the instrumented one was made from, and initialize it in the same way, " +
			"or use tune on a module that is specialized already")
		return
	}
	notice("warning: the profile matches nothing in this module, so it changes nothing; " +
		"record it again, from an instrumented build of this program")
}
