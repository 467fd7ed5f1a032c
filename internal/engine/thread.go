package engine

const (
	// guestStackSize is what a native program usually gets, and 16 times Wasmtime's default.
	guestStackSize = 8 << 20
	// hostStackSize is left for Wasmtime and WASI below the guest's deepest frame.
	hostStackSize = 8 << 20
)

// thread runs jobs in order on a stack of known size. Wasmtime takes on trust that the stack it is
// called on has room for the guest, but the size of Go's own threads varies with the C library and ulimit.
type thread struct {
	jobs chan func()
}

// outcome is how a job ended.
type outcome struct {
	err      error
	panicked any
}

// get returns the job's error, or continues its panic in the caller.
func (o outcome) get() error {
	if o.panicked != nil {
		panic(o.panicked)
	}
	return o.err
}

func startThread() (*thread, error) {
	// There is room for a job that was given up on, and for the clean-up behind it.
	t := &thread{jobs: make(chan func(), 2)}
	return t, startNativeThread(guestStackSize+hostStackSize, func() {
		for job := range t.jobs {
			job()
		}
	})
}

func (t *thread) submit(job func() error) <-chan outcome {
	done := make(chan outcome, 1)
	t.jobs <- func() {
		var err error
		defer func() { done <- outcome{err, recover()} }()
		err = job()
	}
	return done
}

// stop ends the thread after the jobs that it has been given.
func (t *thread) stop() { close(t.jobs) }
