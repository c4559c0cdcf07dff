package sim

import (
	"fmt"
	"io"
	"time"
)

// Result is what came of one run.
type Result struct {
	// Digest is a hash of every event. Runs that differ in any way differ in it.
	Digest uint64
	Counts Counts
	// Violation is the first broken promise, which ends the run, or nil.
	Violation *Violation

	// replay makes the run again, and keeps its events.
	replay func() *world
}

// Violation is a broken promise, or an expectation of a script that was not met.
type Violation struct {
	// Promise is "P1" to "P6", "expect" or "panic".
	Promise string
	// At is the virtual time, and Key the key concerned, if there is one.
	At      time.Duration
	Key     string
	Message string
}

func (v *Violation) Error() string {
	return fmt.Sprintf("%s at %s: %s", v.Promise, seconds(v.At), v.Message)
}

// Run simulates the cluster, load and faults that seed picks.
func Run(seed uint64) Result {
	return play(func(tracing bool) *world {
		w := newWorld(seed, tracing)
		w.title = fmt.Sprintf("seed %d", seed)
		w.guard(w.playScenario)
		return w
	})
}

func play(run func(tracing bool) *world) Result {
	w := run(false)
	return Result{Digest: w.digest, Counts: w.counts, Violation: w.violation, replay: func() *world { return run(true) }}
}

// WriteEvents writes the run's faults and the events of one key, a line each.
// For the key "" it writes those of every key.
func (r Result) WriteEvents(out io.Writer, key string) error { return r.replay().writeEvents(out, key) }

// WriteHTML draws the run as a page that needs no other file.
func (r Result) WriteHTML(out io.Writer) error { return r.replay().timeline().Write(out) }
