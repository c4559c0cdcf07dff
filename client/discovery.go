package client

import (
	"context"
	"errors"
	"time"

	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/retry"
)

// discoveryTimeout bounds one DISCOVER, whatever Options.Timeout is.
const discoveryTimeout = 10 * time.Second

// keepDiscovering keeps the peer table up to date until the client is closed.
// Like any request, the first DISCOVER leaves as soon as there is a connection.
func (c *CacheClient) keepDiscovering() {
	for {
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
