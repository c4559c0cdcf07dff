package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/wire"
)

// follow shows an order's watch a status every 5 s, and demands that only the last one ends it.
func follow(t *testing.T, ord order, statuses ...client.Status) error {
	t.Helper()
	w, now := watch{order: &ord}, time.Now()
	for i := range statuses {
		ended, err := w.look(&statuses[i], now.Add(time.Duration(i)*5*time.Second))
		require.Equal(t, i == len(statuses)-1, ended || err != nil, "look %d: %v", i, err)
		if err != nil {
			return err
		}
	}
	return nil
}

func TestAChangeEndsAfterTwoLooksThatShowItAndNoMoves(t *testing.T) {
	pin := client.Pin{First: 1, Last: 2, To: "a"}
	plain := client.Status{Leader: "a", Replicas: 3, Members: []client.Member{{ID: "a", Weight: 1}, {ID: "b"}}}
	changed := client.Status{Leader: "a", Replicas: 5, Members: []client.Member{{ID: "a", Weight: 2}}, Pins: []client.Pin{pin}}
	for _, c := range []struct {
		ord           order
		before, after client.Status
	}{
		{leaveOrder("b"), plain, changed},
		{weightOrder("a", 2), plain, changed},
		{replicasOrder(5), plain, changed},
		{pinOrder(pin), plain, changed},
		{unpinOrder(slotRange{0, 9}), changed, plain},
	} {
		t.Run(c.ord.action, func(t *testing.T) {
			pending, moving := c.after, c.after
			pending.Pending, moving.Moving = 1, 1
			assert.NoError(t, follow(t, c.ord, c.before, c.before, pending, pending, moving, moving, c.after, c.before, c.after, c.after))
		})
	}
}

func TestOnlyABlockThatLastsEndsTheWait(t *testing.T) {
	moving := client.Status{Leader: "a", Replicas: 5, Moving: 1}
	blocked := client.Status{Leader: "a", Replicas: 5, Pending: 1, Blocked: "they need b"}
	err := follow(t, replicasOrder(5), blocked, blocked, blocked, moving, blocked, blocked, blocked, blocked)
	assert.ErrorContains(t, err, "they need b; the change stands and will go on by itself")
}

func TestTheWaitDoesNotOutlastTheLeaderOrTheChange(t *testing.T) {
	leaderless := client.Status{Members: []client.Member{{ID: "b"}}}
	assert.ErrorContains(t, follow(t, leaveOrder("b"), leaderless, leaderless, leaderless, leaderless), "no leader")
	undone := client.Status{Leader: "a", Replicas: 3}
	assert.ErrorContains(t, follow(t, replicasOrder(5), undone, undone, undone, undone), "a later one may have undone it")
}

func TestAPeerThatIsCutOffDoesNotHideTheEnd(t *testing.T) {
	cutOff, done := client.Status{Epoch: 1, Replicas: 3}, client.Status{Epoch: 2, Leader: "a", Replicas: 5}
	assert.NoError(t, follow(t, replicasOrder(5), cutOff, done, cutOff, done))
}

func TestARemovalAndARecoveryEndWhileOtherMovesAreBlocked(t *testing.T) {
	s := client.Status{Leader: "a", Pending: 9, Blocked: "they need c", Down: 9, Members: []client.Member{{ID: "a"}, {ID: "c", State: client.Failed}}}
	assert.NoError(t, follow(t, removeOrder("b", false), s, s))
	assert.NoError(t, follow(t, recoverOrder(), client.Status{}, s, s))
	assert.Regexp(t, `^failed: "c"; .* cluster remove ID --force`, adviseRemoval(&s))
}

func TestAChangeThatFailsSaysWhetherItMayStillTakeEffect(t *testing.T) {
	cause := client.ErrNoQuorum.Errorf("no leader")
	assert.EqualError(t, changeError{action: "act", cause: cause}, "cannot act: no leader; nothing was changed")
	assert.EqualError(t, changeError{action: "act", cause: wire.Unconfirmed(cause)},
		"cannot act: no leader; the change may still take effect, so check leasecache status")
}
