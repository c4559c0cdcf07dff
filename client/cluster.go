package client

import (
	"cmp"
	"context"

	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/retry"
)

// Status is a cluster as one of its peers sees it.
type Status = wire.Status

// Member is one peer of a Status.
type Member = wire.Member

// MemberState is what a peer is doing.
type MemberState = wire.MemberState

const (
	// Joining is a peer that waits to be admitted, or for its first slots.
	Joining = wire.Joining
	// Syncing is a peer that copies slots, for a move or after a start with an empty disk.
	Syncing = wire.Syncing
	// Online is a peer in normal service.
	Online = wire.Online
	// Leaving is a peer that hands its slots over, and will then stop.
	Leaving = wire.Leaving
	// Suspect is a peer that does not answer.
	Suspect = wire.Suspect
	// Failed is a peer that does not answer, and that gossip has given up.
	Failed = wire.Failed
)

// Pin makes one peer the primary of a run of slots.
type Pin = wire.Pin

// Change is an operator's order to a cluster. Its Kind says which fields count.
type Change = wire.Change

// ChangeKind says what a Change does.
type ChangeKind = wire.ChangeKind

const (
	// ChangeLeave drains the live peer ID, which then stops.
	ChangeLeave = wire.ChangeLeave
	// ChangeRemove is the same for a peer that may be dead. With Force it empties
	// the peer's slots that have no live majority; without, those make it fail.
	ChangeRemove = wire.ChangeRemove
	// ChangeWeight gives the peer ID the Weight.
	ChangeWeight = wire.ChangeWeight
	// ChangeReplicas sets the count of Replicas.
	ChangeReplicas = wire.ChangeReplicas
	// ChangePin pins the slots from First to Last to the peer ID.
	ChangePin = wire.ChangePin
	// ChangeUnpin removes the pins that lie between First and Last.
	ChangeUnpin = wire.ChangeUnpin
	// ChangeRecover makes one of the peers that are left the only voter, after a
	// majority of the voters has been lost for good.
	ChangeRecover = wire.ChangeRecover
)

// AllReplicas as a replica count makes every peer a replica of every key.
const AllReplicas = wire.AllReplicas

// Status returns the cluster's members and the progress of its moves, as one of
// the peers sees them.
func (c *CacheClient) Status(ctx context.Context) (Status, error) {
	reply, err := c.caller.Do(ctx, retry.Limits{Timeout: c.opts.Timeout}, c.peers, wire.Request{Op: wire.OpStatus})
	if err = cmp.Or(err, reply.Err()); err != nil {
		return Status{}, err
	}
	if reply.Type != wire.ReplyStatus {
		return Status{}, ErrBadRequest.Errorf("a request for the status was answered with a reply of type %q", byte(reply.Type))
	}
	return *reply.Status, nil
}

// Reconfigure returns once the cluster has accepted change. The moves that follow
// from it go on after that, and [CacheClient.Status] shows how far they are. As
// with a write, a change that ends in [ErrUnconfirmed] may take effect all the same.
func (c *CacheClient) Reconfigure(ctx context.Context, change Change) error {
	reply, err := c.caller.Do(ctx, retry.Limits{Timeout: c.opts.Timeout}, c.peers, wire.Request{Op: wire.OpChange, Change: &change})
	return cmp.Or(err, reply.Done())
}
