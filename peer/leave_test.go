package peer_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/wire"
)

func TestLeadersLeaveInTurnAndTheirDirectoriesAreThenRefused(t *testing.T) {
	inTurn(t)
	c := startSettled(t, 3, peer.Config{Replicas: 2})
	keys := c.fill()
	for _, left := range []int{2, 1} {
		leader := c.leader()
		c.leave(leader)
		c.awaitGone(leader)
		assert.Len(t, c.settle().Members, left)
		c.expect(keys, "kept")

		_, err := peer.Start(t.Context(), c.configs[leader])
		assert.ErrorContains(t, err, "has been removed from the cluster")
	}
	assert.ErrorContains(t, c.order(peer.Change{Kind: peer.ChangeLeave, ID: c.running()[0].ID()}), "would have no replica")
}

func TestAPeerThatWasRemovedWhileItWasDownStopsWhenItHearsOfThat(t *testing.T) {
	inTurn(t)
	c := startSettled(t, 3, peer.Config{})
	keys := c.fill()
	c.stop(2)
	// Each gives it up in its own time, and either may be the leader.
	for _, p := range c.running() {
		eventually(t, "it has been given up", func() bool {
			s, _ := p.Status(t.Context())
			return member(s, "peer2").State == wire.Failed
		})
	}
	assert.ErrorContains(t, c.order(peer.Change{Kind: peer.ChangeLeave, ID: "peer2"}), "cannot be drained")
	c.change(peer.Change{Kind: peer.ChangeRemove, ID: "peer2"})
	c.awaitGone(2)
	c.expect(keys, "kept")

	receive(t, c.start(2).Done())
	c.wipe(2)
	c.start(2)
	assert.Len(t, c.settle().Members, 3)
	awaitCopies(t, c.peers[2], keys, "kept")
}

func TestSixMembersHaveFiveVotersAndADeadOnesVoteGoesToTheSixth(t *testing.T) {
	inTurn(t)
	c := startSettled(t, 6, peer.Config{Replicas: 3})
	before := c.settle()
	require.Len(t, voters(before), 5)
	dead := c.leader()
	c.stop(dead)
	after := c.await("the vote has been passed on", func(s peer.Status) bool {
		return len(voters(s)) == 5 && !slices.Contains(voters(s), c.configs[dead].ID)
	})
	assert.Equal(t, before.Epoch, after.Epoch)

	c.start(dead)
	assert.Len(t, voters(c.settle()), 5)
}

func TestAPeerThatStaysDeadIsReplacedAndGetsSlotsAgainWhenItReturns(t *testing.T) {
	inTurn(t)
	c := startSettled(t, 4, peer.Config{Replicas: 3, ReplaceAfter: 2 * time.Second})
	keys := c.fill()
	c.stop(3)
	c.await("it has been replaced", func(s peer.Status) bool { return member(s, "peer3").Slots == 0 })
	c.settle()
	for _, p := range c.running() {
		awaitCopies(t, p, keys, "kept")
	}
	soon(t, func() error { return errors.Join(c.peers[0].DeleteMany(t.Context(), keys[:50])...) })

	c.start(3)
	assert.InDelta(t, slots.Count*3/4, member(c.settle(), "peer3").Slots, slots.Count/50)
	c.expect(keys[50:], "kept")
	assert.NoError(t, differs(c.peers[3], keys[:50], gone, peer.Peek()))
}

func TestAFailedPeerThatRestartsInTimeMovesNothing(t *testing.T) {
	inTurn(t)
	c := startSettled(t, 4, peer.Config{Replicas: 3})
	keys, epoch := c.fill(), c.settle().Epoch
	for range 2 {
		c.stop(3)
		assert.Zero(t, c.awaitState(3, wire.Failed).Down)
		c.start(3)
		assert.Equal(t, epoch, c.settle().Epoch)
	}
	c.expect(keys, "kept")
}

func TestOnlyForceRemovesAPeerWhoseSlotsHaveLostTheirMajorityAndItEmptiesThem(t *testing.T) {
	inTurn(t)
	c := startSettled(t, 5, peer.Config{Replicas: 3})
	key := keyIn(0, 0)
	held := c.owners(key).Replicas
	survivor, lost := c.index(held[0]), []int{c.index(held[1]), c.index(held[2])}
	safe := keyIn(slots.Count/2, slots.Count/2)
	c.write([]string{key, safe}, "kept")

	// The survivor misses the delete, and those who know of it are then lost.
	c.stop(survivor)
	soon(t, func() error { return c.peers[lost[0]].Delete(t.Context(), key) })
	c.stop(lost[0])
	c.stop(lost[1])
	c.start(survivor)
	c.awaitState(lost[0], wire.Failed)
	c.awaitState(lost[1], wire.Failed)
	before := c.awaitState(survivor, wire.Online)
	assert.Positive(t, before.Down)

	err := c.order(peer.Change{Kind: peer.ChangeRemove, ID: held[1]})
	require.ErrorIs(t, err, peer.ErrBadRequest)
	assert.ErrorContains(t, err, "lost their majority")
	assert.Equal(t, before.Epoch, c.awaitState(survivor, wire.Online).Epoch)

	for _, i := range lost {
		c.change(peer.Change{Kind: peer.ChangeRemove, ID: c.configs[i].ID, Force: true})
	}
	c.awaitGone(lost[0])
	c.awaitGone(lost[1])
	assert.Zero(t, c.settle().Down)
	for _, p := range c.running() {
		_, err := peek(p, key)
		assert.ErrorIs(t, err, peer.ErrNotFound)
	}
	c.expect([]string{key}, gone)
	c.expect([]string{safe}, "kept")
	c.write([]string{key}, "again")
}

func TestAClusterRecoversFromTheLossOfMostVotersAndGrowsAgain(t *testing.T) {
	inTurn(t)
	c := startSettled(t, 4, peer.Config{Replicas: 3})
	assert.ErrorContains(t, c.order(peer.Change{Kind: peer.ChangeRecover}), "nothing to recover from")
	c.stop(2)
	c.stop(3)
	c.await("there is no leader", func(s peer.Status) bool { return s.Leader == "" })
	err := c.peers[0].Reconfigure(t.Context(), peer.Change{Kind: peer.ChangeRemove, ID: "peer2", Force: true})
	require.ErrorIs(t, err, peer.ErrNoQuorum)
	assert.ErrorContains(t, err, "cluster recover")

	soon(t, func() error { return c.peers[0].Reconfigure(t.Context(), peer.Change{Kind: peer.ChangeRecover}) })
	c.await("both vote", func(s peer.Status) bool { return len(voters(s)) == 2 })
	for _, i := range []int{2, 3} {
		c.change(peer.Change{Kind: peer.ChangeRemove, ID: c.configs[i].ID, Force: true})
	}
	c.awaitGone(2)
	c.awaitGone(3)
	c.settle()
	keys := c.fill()

	c.restart(0, 1)
	receive(t, c.start(2).Done())
	c.stop(2)
	joiner := c.start(c.planJoiner())
	assert.Len(t, c.settle().Members, 3)
	awaitCopies(t, joiner, keys, "kept")
}
