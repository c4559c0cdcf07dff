package client

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/retry"
)

const (
	// discoveryTimeout bounds one request for the peers or the slot map, whatever
	// Options.Timeout is.
	discoveryTimeout = 10 * time.Second
	// refreshPause is the least time between two requests for the slot map.
	refreshPause = 100 * time.Millisecond
)

// keepDiscovering keeps the peer table up to date until the client is closed.
// Like any request, the first DISCOVER leaves as soon as there is a connection.
func (c *CacheClient) keepDiscovering() {
	for {
		c.refresh.want()
		reply, err := c.caller.Do(context.Background(), retry.Limits{Timeout: discoveryTimeout}, c.peers, wire.Request{Op: wire.OpDiscover})
		if errors.Is(err, ErrTimeout) {
			continue // The answer is still wanted as soon as any peer is back.
		}
		if err == nil && reply.Type == wire.ReplyPeers {
			c.peers.update(reply.Peers)
		}
		select {
		case <-time.After(c.opts.DiscoveryInterval):
		case <-c.closed:
			return
		}
	}
}

// keepLearningSlots asks for the slot map whenever it is wanted, until the client is closed.
func (c *CacheClient) keepLearningSlots() {
	for {
		select {
		case <-c.refresh.wanted:
		case <-c.closed:
			return
		}
		limits := retry.Limits{Timeout: discoveryTimeout}
		limits.First, _ = c.refresh.ahead.Swap("").(string)
		reply, err := c.caller.Do(context.Background(), limits, c.peers, wire.Request{Op: wire.OpSlots})
		if errors.Is(err, ErrTimeout) {
			c.refresh.want()
		}
		if err == nil && reply.Type == wire.ReplySlots && c.peers.learn(reply.Slots) {
			c.refresh.epoch.Store(reply.Slots.Epoch)
		}
		select {
		case <-time.After(refreshPause):
		case <-c.closed:
			return
		}
	}
}

// refresh collects the signs that the slot map is out of date. Its methods never block.
type refresh struct {
	wanted chan struct{}
	// epoch is that of the map in use, and ahead the URL of a peer that has shown a higher one.
	epoch atomic.Uint64
	ahead atomic.Value
}

func (r *refresh) want() {
	select {
	case r.wanted <- struct{}{}:
	default:
	}
}

// notice looks for a newer epoch in a reply from the peer at url.
func (r *refresh) notice(url string, reply *wire.Reply) {
	if reply.Type == wire.ReplySeeOther && reply.Epoch > r.epoch.Load() {
		r.ahead.Store(url)
		r.want()
	}
	for i := range reply.Batch {
		r.notice(url, &reply.Batch[i])
	}
}
