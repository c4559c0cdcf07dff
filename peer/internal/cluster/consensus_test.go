package cluster

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.uber.org/goleak"

	"github.com/leasecache/leasecache/storage"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// group is voters with real disks, whose messages are carried by hand.
type group struct {
	t    *testing.T
	dirs map[uint64]string
	logs map[uint64]*consensus
}

func newGroup(t *testing.T, ids ...uint64) *group {
	g := &group{t: t, dirs: map[uint64]string{}, logs: map[uint64]*consensus{}}
	for _, id := range ids {
		g.open(id, 0, ids...)
	}
	require.NoError(t, g.logs[ids[0]].node.Campaign())
	g.flush()
	return g
}

// open starts a voter, or restarts it from its disk.
func (g *group) open(id, generation uint64, voters ...uint64) *consensus {
	if g.stop(id); g.dirs[id] == "" {
		g.dirs[id] = g.t.TempDir()
	}
	store, err := storage.Open(storage.Options{Dir: g.dirs[id]})
	require.NoError(g.t, err)
	g.logs[id], err = openConsensus(store, id, generation, voters)
	require.NoError(g.t, err)
	g.t.Cleanup(func() { g.stop(id) })
	return g.logs[id]
}

func (g *group) stop(id uint64) {
	if log := g.logs[id]; log != nil {
		require.NoError(g.t, log.store.Close())
		delete(g.logs, id)
	}
}

func (g *group) flush() {
	for busy := true; busy; {
		busy = false
		for _, log := range g.logs {
			messages, err := log.advance()
			require.NoError(g.t, err)
			for _, m := range messages {
				if to := g.logs[m.GetTo()]; to != nil {
					to.step(m)
					busy = true
				}
				if m.GetType() == raftpb.MsgSnap {
					log.node.ReportSnapshot(m.GetTo(), raft.SnapshotFinish)
				}
			}
		}
	}
}

func (g *group) propose(roster string) {
	require.NoError(g.t, g.logs[1].node.Propose([]byte(roster)))
	g.flush()
}

func (g *group) tickUntilAllHave(roster string) {
	g.t.Helper()
	for range 50 * electionTicks {
		all := true
		for _, log := range g.logs {
			log.node.Tick()
			all = all && string(log.roster) == roster
		}
		if g.flush(); all {
			return
		}
	}
	require.FailNow(g.t, "the voters do not agree", roster)
}

func TestALogRestartsWithItsRosterItsVotersAndItsVote(t *testing.T) {
	g := newGroup(t, 1, 2, 3)
	g.propose("agreed")
	for id := range uint64(3) {
		before := g.logs[id+1].node.BasicStatus()
		log := g.open(id+1, 0, 7)
		assert.Equal(t, "agreed", string(log.roster))
		assert.ElementsMatch(t, []uint64{1, 2, 3}, log.voters.GetVoters())
		after := log.node.BasicStatus()
		assert.Equal(t, []uint64{before.GetTerm(), 1}, []uint64{after.GetTerm(), after.GetVote()})
	}
}

func TestAnEntryThatWasNotYetAgreedOnOutlastsARestart(t *testing.T) {
	g := newGroup(t, 1, 2)
	g.propose("first")
	g.stop(2)
	g.propose("second")
	assert.False(t, g.logs[1].free())
	assert.Equal(t, "first", string(g.open(1, 0).roster))
	g.open(2, 0)
	g.tickUntilAllHave("second")
}

func TestAVoterThatIsNewOrWasAwayIsSentTheLatestRoster(t *testing.T) {
	g := newGroup(t, 1, 2, 3)
	g.stop(3)
	g.propose("missed")
	g.propose("latest")
	g.open(3, 0)
	g.open(4, 0)
	require.NoError(t, g.logs[1].changeVoter(4, true))
	g.tickUntilAllHave("latest")

	log := g.open(4, 0)
	assert.Equal(t, "latest", string(log.roster))
	assert.ElementsMatch(t, []uint64{1, 2, 3, 4}, log.voters.GetVoters())
}

func TestARecoveryBeginsANewLog(t *testing.T) {
	g := newGroup(t, 1, 2)
	g.propose("old")
	g.stop(2)
	log := g.open(1, 1, 1)
	assert.Nil(t, log.roster)
	require.NoError(t, log.node.Campaign())
	g.flush()
	g.propose("new")
	assert.Equal(t, "new", string(g.open(1, 1).roster))
}

func TestALogThatCannotBeReadIsRefusedWithTheRemedy(t *testing.T) {
	store := newGroup(t, 1).logs[1].store
	require.NoError(t, store.SetMeta(metaRaft, []byte("{")))
	_, err := openConsensus(store, 1, 0, nil)
	assert.ErrorContains(t, err, "move the data directory aside")
}
