//go:build unix && lab

package lab

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// This test is not parallel, which keeps the other scenarios out of its figures.
func TestLabTakeoverTimes(t *testing.T) {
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
			c := startCluster(t, loopback(t, 3))
			c.startLoad()
			var times []time.Duration
			for i := range time.Duration(rounds) {
				// The signals are spread over the time between two renewals.
				stopped, took := c.takeOver(fmt.Sprintf("slow-%d", i), lease/4*i/rounds, tc.stop, tc.limit)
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
