//go:build unix && lab

package lab

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// pause sends SIGSTOP.
func (p *process) pause() {
	p.t.Helper()
	now := time.Now()
	// If the test ends early, the pause has lasted to its end.
	p.pauses = append(p.pauses, span{now, now.Add(time.Hour)})
	p.signal(syscall.SIGSTOP)
}

// resume sends SIGCONT.
func (p *process) resume() {
	p.t.Helper()
	p.signal(syscall.SIGCONT)
	p.pauses[len(p.pauses)-1].to = time.Now()
}

func TestLabPausedSourcersLateResultReplacesNothing(t *testing.T) {
	timed(t)
	for name, successorDone := range map[string]bool{
		"waking after its successor has finished": true,
		"waking while its successor fetches":      false,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const key = "slow"
			c := startCluster(t, loopback(t))
			c.startLoad()
			callers, first := c.holdFetch(key)
			sourcer, _ := c.sourcerOf(first)

			paused := time.Now()
			sourcer.pause()
			second := c.origin.await(t, key, 2)
			c.expectWithin(afterDeath, "the takeover", span{paused, second.from})
			if successorDone {
				callers.serve(2)
			}
			// The result waits in the paused peer's socket.
			c.origin.answer(first)
			if c.origin.logOf(key)[0].outcome != answered {
				c.skipIfFrozen()
				t.Fatal("the first request was closed, so there is no late result")
			}
			time.Sleep(lease / 10)
			sourcer.resume()

			c.meter.poll(lease, func() bool {
				for _, p := range c.peers {
					term, _ := p.peek(key)
					require.NotEqual(t, first.term, term, "%s holds the late result", p.id)
				}
				return false
			})
			if !successorDone {
				callers.serve(2)
			}
			c.expectEverywhere(second)
			c.expectRequests(key, 2)
		})
	}
}

// expectEverywhere checks that each peer serves the result of r, once it serves at all.
func (c *cluster) expectEverywhere(r request) {
	c.t.Helper()
	for _, p := range c.peers {
		if value := p.await(keyPath(r.key)); value != valueOf(r.key, r.term) {
			c.skipIfFrozen()
			require.Fail(c.t, fmt.Sprintf("%s serves %q, and not the result of %v", p.id, value, r))
		}
	}
}
