//go:build unix

package lab

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestKilledSourcerIsReplacedWithinALeaseAndAHalfSecond(t *testing.T) {
	t.Parallel()
	c := startCluster(t, loopback(t))
	c.startLoad()
	// The worst moment is the first, when the voters have only just promised.
	c.takeOver("slow", 0, (*process).kill, afterDeath)
}

func TestTerminatedSourcerHandsOverAtOnce(t *testing.T) {
	t.Parallel()
	c := startCluster(t, loopback(t))
	c.startLoad()
	c.takeOver("slow", lease/8, (*process).terminate, afterCleanStop)
}

// takeOver stops the sourcer of key some time into its fetch, and checks that
// exactly one other peer takes over, in time and unnoticed by the callers. It
// returns the stopped peer, and the time from the signal to the second request.
func (c *cluster) takeOver(key string, into time.Duration, stop func(*process), limit time.Duration) (*process, time.Duration) {
	c.t.Helper()
	callers, first := c.holdFetch(key)
	sourcer, _ := c.sourcerOf(first)
	time.Sleep(into)
	c.expectRequests(key, 1)

	signalled := time.Now()
	stop(sourcer)
	second := c.origin.await(c.t, key, 2)
	takeover := span{signalled, second.from}
	c.expectWithin(limit, "the takeover", takeover)
	require.Greater(c.t, second.term, first.term)

	// A rival would show itself by the time that its election gives up.
	time.Sleep(lease / 4)
	callers.serve(2)
	return sourcer, takeover.length()
}
