package cluster

import (
	"encoding/binary"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/leasecache/leasecache/peer/internal/mesh"
	"github.com/leasecache/leasecache/peer/internal/roster"
	"github.com/leasecache/leasecache/wire"
)

// openRaft gives the peer the log that goes with its entry in the roster.
func (c *Cluster) openRaft(r *roster.Roster, self *roster.Member) (err error) {
	if self == nil || c.cfg.URL == "" {
		c.raft = nil
		return nil
	}
	if c.raft != nil && c.raft.id == self.Raft && c.raft.generation == r.Generation() {
		return nil
	}
	var voters []uint64
	for _, m := range r.Members {
		if m.Voter {
			voters = append(voters, m.Raft)
		}
	}
	// Only the draft, and a roster that this peer made alone, begin a log.
	if r.Cluster != "" && !slices.Equal(voters, []uint64{self.Raft}) {
		voters = nil
	}
	c.leader.dropOrders()
	c.raft, err = openConsensus(c.cfg.Store, self.Raft, r.Generation(), voters)
	return err
}

// campaign spares a lone voter, and the first founder in reach, the election timeout.
func (c *Cluster) campaign() {
	r, self, l := c.current.Load(), c.self(), &c.leader
	if c.raft.node.BasicStatus().Lead != raft.None || time.Since(l.campaigned) < 2*c.tick {
		return
	}
	eager := slices.Equal(c.raft.voters.GetVoters(), []uint64{c.raft.id})
	if r.Cluster == "" && self.Voter && c.firstLinked() == self.Number {
		// Founders whose disks were emptied must have time to hear of the cluster that there is.
		missing := r.Find(func(m *roster.Member) bool { return !c.watch.view[m.Number].Linked })
		eager = missing == nil || time.Since(c.watch.began) >= electionTicks/2*c.tick
	}
	if eager {
		l.campaigned = time.Now()
		_ = c.raft.node.Campaign()
	}
}

// advance sends what Raft has to say, and adopts what it has agreed on.
func (c *Cluster) advance() {
	log, before := c.raft, c.raft.applied
	messages, err := log.advance()
	if err != nil {
		c.fail(err)
		return
	}
	old := c.current.Load()
	for _, m := range messages {
		to := old.Find(func(member *roster.Member) bool { return member.Raft == m.GetTo() })
		body, err := proto.MarshalOptions{}.MarshalAppend(binary.AppendUvarint(nil, log.generation), m)
		if to != nil && err == nil {
			c.send(to.Number, &wire.Control{Kind: kindRaft, Body: body})
		}
		if m.GetType() == raftpb.MsgSnap {
			// If it is lost, the next heartbeat shows that.
			log.node.ReportSnapshot(m.GetTo(), raft.SnapshotFinish)
		}
	}
	// After a crash, the log can be ahead of the stored roster.
	if log.roster == nil || log.applied == before && c.leader.decoded == log {
		return
	}
	c.leader.decoded, c.leader.stirred = log, true
	r, err := roster.Decode(log.roster)
	if err != nil {
		c.fail(err)
		return
	}
	if r.Version > old.Version && log.leading() {
		c.broadcast(old, &wire.Control{Kind: kindRoster, Body: log.roster})
	}
	c.adopt(r)
}

func (c *Cluster) onRaft(from *mesh.Remote, body []byte) {
	generation, n := binary.Uvarint(body)
	m := new(raftpb.Message)
	if c.raft == nil || n <= 0 || generation != c.raft.generation || proto.Unmarshal(body[n:], m) != nil {
		return
	}
	if sender := c.identify(from); sender != nil && sender.Raft == m.GetFrom() {
		c.raft.step(m)
	}
}
