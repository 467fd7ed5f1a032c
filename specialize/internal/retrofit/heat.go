package retrofit

// How much time each function of a tuned module is expected to take, which decides the order of the functions.

import (
	"github.com/futamura/futamura/internal/link"
	"github.com/futamura/futamura/internal/profile"
	"github.com/futamura/futamura/specialize/internal/hotpath"
)

// heatOf returns the heat of each function that ran in the training.
func heatOf(run *profile.ModuleRun) map[uint32]uint64 {
	heat := map[uint32]uint64{}
	for i := range run.Functions {
		heat[run.Functions[i].Index] = hotpath.Heat(&run.Functions[i])
	}
	for _, in := range run.Interpreters {
		// The cap keeps the product from overflowing. A loop that was entered and left at once has still run.
		heat[in.Function] = profile.Sum(heat[in.Function], max(1, min(in.Dispatches, 1<<60)*workPerDispatch))
	}
	return heat
}

func workOf(run *profile.ModuleRun) (work uint64) {
	for _, heat := range heatOf(run) {
		work = profile.Sum(work, heat)
	}
	return work
}

// order moves the functions that run to the front of a module that has been tuned. It returns their number.
func (t *moduleTuner) order() int {
	heat := heatOf(t.run)
	t.addHeat(heat)
	leaders := link.Busiest(t.module, heat)
	link.LeadModuleWith(t.module, leaders)
	return len(leaders)
}

// addHeat gives a heat to the functions that tuning has added.
func (t *moduleTuner) addHeat(heat map[uint32]uint64) {
	// The regions and the parts that tie them together are all needed soon, and are few.
	for index := t.firstPart; index < len(t.module.Funcs); index++ {
		heat[uint32(index)] = uint64(len(t.module.Funcs[index].Body))
	}
	// A front runs, though the recording has no counts for it.
	for _, function := range t.fronts {
		heat[function] = max(heat[function], 1)
	}
	for function, twins := range t.twins {
		heat[twins[1].Function] = heat[function]
	}
	for _, function := range t.library.Functions {
		if function.Rest != nil {
			heat[function.RestIndex] = function.Handovers
		}
	}
}
