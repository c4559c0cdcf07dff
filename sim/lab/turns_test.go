//go:build unix && lab

package lab

import (
	"flag"
	"sync"
	"testing"
)

// A heavy scenario keeps the processors and the disk busy. That counts as stalls,
// and would loosen the times that others check. So the timed scenarios go first,
// all at once, and then the heavy ones in turn. Random faults run beside both.
var (
	timedScenarios sync.WaitGroup
	heavyTurn      sync.Mutex
)

// timed is t.Parallel for a top-level test that the heavy ones wait for.
func timed(t *testing.T) {
	timedScenarios.Add(1)
	t.Cleanup(timedScenarios.Done)
	t.Parallel()
}

// heavy returns when it is a top-level test's turn.
func heavy(t *testing.T) {
	// A waiting test counts against -parallel, and must leave room for those it
	// waits for. Without that room, it runs alone before them.
	if flag.Lookup("test.parallel").Value.(flag.Getter).Get().(int) < defaultParallel {
		return
	}
	t.Parallel()
	timedScenarios.Wait()
	heavyTurn.Lock()
	t.Cleanup(heavyTurn.Unlock)
}
