package retry

import (
	"slices"
	"time"
)

// hedge is a read's one extra attempt, which stays open beside the steps of its
// Plan. The Plan knows nothing of it, and anything but a final reply is ignored.
type hedge struct {
	// due is when it is to be sent, or zero if never or no more.
	due time.Duration
	// call is set once it has been sent. It shares the read's wake.
	call *call
}

// hedgeOr returns when k's hedge is due, or until if that is sooner. A pause has
// no attempt to hedge.
func (k *call) hedgeOr(until time.Duration) time.Duration {
	if k.hedge.due == 0 || k.url == pausing {
		return until
	}
	return min(k.hedge.due, until)
}

// sendHedge sends k's request to the next peer that has not had it in this round, if any.
func (c *Caller) sendHedge(k *call, all []Link) {
	k.hedge.due = 0
	asking := slices.IndexFunc(all, func(l Link) bool { return l.URL() == k.url })
	for i := range all {
		link := all[(asking+1+i)%len(all)]
		if link.URL() != k.url && link.Down() == nil && !k.plan.asked(link.URL()) {
			h := &call{req: k.req, wake: k.wake}
			h.req.ID, k.hedge.call = h.idBytes[:], h
			c.begin(h, link, 0)
			return
		}
	}
}

// hedgeAnswered reports whether k's hedge has a final reply.
func (c *Caller) hedgeAnswered(k *call) bool {
	if k.hedge.call == nil {
		return false
	}
	ended, _ := c.table.check(k.hedge.call)
	return ended && k.hedge.call.mail.final()
}
