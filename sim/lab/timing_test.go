//go:build unix && lab

package lab

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// Run this test alone for figures that the other scenarios have no part in.
func TestLabTakeoverTimes(t *testing.T) {
	timed(t)
	const rounds = 5
	for name, tc := range map[string]struct {
		stop  func(*process)
		limit time.Duration
	}{
		"SIGKILL": {(*process).kill, afterDeath},
		"SIGTERM": {(*process).terminate, afterCleanStop},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t, loopback(t))
			c.startLoad()
			var times []time.Duration
			for i := range rounds {
				// The signals are spread over the time between two renewals.
				into := time.Duration(i) * lease / 4 / rounds
				stopped, took := c.takeOver(fmt.Sprint("slow-", i), into, tc.stop, tc.limit)
				times = append(times, took.Round(100*time.Microsecond))
				if len(times) < rounds {
					stopped.start()
					c.awaitReady()
				}
			}
			slices.Sort(times)
			t.Logf("%d takeovers after %s: least %v, median %v, most %v", rounds, name, times[0], times[rounds/2], times[rounds-1])
		})
	}
}
