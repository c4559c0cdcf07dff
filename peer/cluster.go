package peer

import (
	"context"

	"github.com/leasecache/leasecache/wire"
)

type (
	// Status is a cluster as one of its peers sees it.
	Status = wire.Status
	// Change is an operator's order to a cluster, such as that a peer should leave.
	Change = wire.Change
)

// The kinds of Change.
const (
	ChangeLeave    = wire.ChangeLeave
	ChangeRemove   = wire.ChangeRemove
	ChangeWeight   = wire.ChangeWeight
	ChangeReplicas = wire.ChangeReplicas
	ChangePin      = wire.ChangePin
	ChangeUnpin    = wire.ChangeUnpin
	ChangeRecover  = wire.ChangeRecover
)

// Status returns the members, their states and their shares of the slots.
func (p *Peer) Status(ctx context.Context) (Status, error) { return p.cluster.Status(ctx) }

// Reconfigure returns once the cluster has agreed on a change. The moves that
// follow have ended when a Status has none that are Moving or Pending. A change
// that is refused is ErrBadRequest, and leaves the cluster as it was.
func (p *Peer) Reconfigure(ctx context.Context, change Change) error {
	return p.cluster.Reconfigure(ctx, change)
}

// Done is closed when the peer has stopped: by Close, or by itself once it has
// left its cluster.
func (p *Peer) Done() <-chan struct{} { return p.done }
