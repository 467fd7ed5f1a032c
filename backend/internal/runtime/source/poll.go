package source

const (
	subscriptionBytes, eventBytes, pollBytes = 48, 32, 8
	clockEvent, readEvent, writeEvent        = 0, 1, 2
	pollIn, pollOut, pollHungUp              = 1, 4, 16
	forever                                  = 1<<64 - 1
)

// waitFor returns how long a subscription to a clock has to wait, from when the call began.
func waitFor(subscription uint64) uint64 {
	const absolute = 1
	wait := load64(subscription + 24)
	if load16(subscription+40)&absolute != 0 {
		return wait - min(wait, askClock(sysClockGettime, load32(subscription+16)))
	}
	return wait
}

func WasiPollOneoff(in, out, count, countAt uint32) uint32 {
	if count == 0 || count > listBytes/pollBytes {
		return invalid
	}
	subscriptions, polls, soonest := guest(in, uint64(count)*subscriptionBytes), scratch(listAt), uint64(forever)
	for i := uint64(0); i < uint64(count); i++ {
		subscription, host := subscriptions+i*subscriptionBytes, int64(-1)
		switch kind, number := load8(subscription+8), load32(subscription+16); {
		case kind > writeEvent || kind == clockEvent && number >= clocks:
			return invalid
		case kind == clockEvent:
			soonest = min(soonest, waitFor(subscription))
		case file(number) == 0:
			return badFile
		default:
			host = int64(hostOf(number))
		}
		store32(polls+i*pollBytes, uint32(host))
		store32(polls+i*pollBytes+4, pollIn+(pollOut-pollIn)*(load8(subscription+8)/writeEvent))
	}
	storeTime(scratch(smallAt), soonest)
	ready := syscall(sysPpoll, polls, uint64(count), scratch(smallAt), 0, 8, 0)
	if ready < 0 {
		return errorOf(ready)
	} else if ready > 0 {
		soonest = 0
	}
	store32(guest(countAt, 4), reportEvents(subscriptions, guest(out, uint64(count)*eventBytes), uint64(count), soonest))
	return 0
}

func reportEvents(subscriptions, event, count, waited uint64) uint32 {
	events := uint32(0)
	for i := uint64(0); i < count; i++ {
		subscription, happened := subscriptions+i*subscriptionBytes, load16(scratch(listAt)+i*pollBytes+6)
		data, kind := load64(subscription), load8(subscription+8)
		if happened == 0 && (kind != clockEvent || waitFor(subscription) > waited) {
			continue
		}
		Fill(event, 0, eventBytes)
		store64(event, data)
		if store8(event+10, kind); kind != clockEvent {
			store64(event+16, 1)
			store16(event+24, happened&pollHungUp/pollHungUp)
		}
		event, events = event+eventBytes, events+1
	}
	return events
}
