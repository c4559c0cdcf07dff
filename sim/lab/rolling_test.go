//go:build unix && lab

package lab

import (
	"testing"
	"time"
)

func TestLabRollingRestartGoesUnnoticed(t *testing.T) {
	timed(t)
	c := startCluster(t, loopback(t))
	terms := c.warm(50)
	stopLoad := c.startLoad()
	for _, p := range c.peers {
		time.Sleep(lease / 4)
		p.terminate()
		c.expectEntries(terms)
		p.start()
		c.expectEntries(terms)
		p.await("/ready")
	}
	reads := stopLoad()

	c.expectCopies(terms)
	for key := range terms {
		c.expectRequests(key, 1)
	}
	t.Logf("%d reads, %d origin requests", reads, len(c.origin.log()))
}
