package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/leasecache/leasecache/storage"
)

const (
	electionTicks  = 10
	heartbeatTicks = 2
)

// consensus is a Raft log in which each entry is a whole roster, or a change of
// voters. A leader proposes only when it has applied all that it has, so every
// roster follows from the one before. The log is cut after each entry, and what
// is left is small enough to be stored as one setting.
type consensus struct {
	id, generation uint64
	store          *storage.Store
	node           *raft.RawNode
	log            *raft.MemoryStorage

	// These are as of the entry that was last applied.
	applied uint64
	voters  *raftpb.ConfState
	roster  []byte
}

// storedLog is a consensus on disk. Its byte fields are Raft's own encoding.
type storedLog struct {
	ID         uint64   `json:"id"`
	Generation uint64   `json:"generation"`
	State      []byte   `json:"state"`
	Snapshot   []byte   `json:"snapshot"`
	Entries    [][]byte `json:"entries"`
}

// openConsensus goes on with the stored log, if that is this voter's. If not it
// begins one with the given voters, or without any waits to be sent one.
func openConsensus(store *storage.Store, id, generation uint64, voters []uint64) (*consensus, error) {
	c := &consensus{id: id, generation: generation, store: store, log: raft.NewMemoryStorage(), voters: new(raftpb.ConfState)}
	found, err := c.load()
	if err == nil && !found && len(voters) > 0 {
		one := new(uint64(1))
		err = errors.Join(
			c.restore(&raftpb.Snapshot{Metadata: &raftpb.SnapshotMetadata{Index: one, Term: one, ConfState: &raftpb.ConfState{Voters: voters}}}),
			c.log.SetHardState(&raftpb.HardState{Term: one, Commit: one}),
		)
	}
	if err == nil {
		c.node, err = raft.NewRawNode(&raft.Config{
			ID: id, ElectionTick: electionTicks, HeartbeatTick: heartbeatTicks, Storage: c.log, Applied: c.applied,
			MaxSizePerMsg: 1 << 20, MaxInflightMsgs: 16, CheckQuorum: true, PreVote: true,
			DisableProposalForwarding: true, StepDownOnRemoval: true, Logger: &raft.DefaultLogger{Logger: log.New(io.Discard, "", 0)},
		})
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the Raft log (%w): move the data directory aside to start empty", err)
	}
	return c, nil
}

func (c *consensus) load() (found bool, err error) {
	text, err := c.store.Meta(metaRaft)
	if text == nil {
		return false, err
	}
	var stored storedLog
	if err := json.Unmarshal(text, &stored); err != nil || stored.ID != c.id || stored.Generation != c.generation {
		return false, err
	}
	state, snapshot := new(raftpb.HardState), new(raftpb.Snapshot)
	err = errors.Join(proto.Unmarshal(stored.State, state), proto.Unmarshal(stored.Snapshot, snapshot))
	entries := make([]*raftpb.Entry, len(stored.Entries))
	for i := range entries {
		entries[i] = new(raftpb.Entry)
		err = errors.Join(err, proto.Unmarshal(stored.Entries[i], entries[i]))
	}
	if err != nil {
		return false, err
	}
	return true, errors.Join(c.restore(snapshot), c.log.SetHardState(state), c.log.Append(entries))
}

func (c *consensus) restore(s *raftpb.Snapshot) error {
	if raft.IsEmptySnap(s) {
		return nil
	}
	c.applied, c.voters, c.roster = s.GetMetadata().GetIndex(), s.GetMetadata().GetConfState(), s.GetData()
	return c.log.ApplySnapshot(s)
}

func (c *consensus) save() error {
	var err error
	encode := func(m proto.Message) []byte {
		data, failure := proto.Marshal(m)
		err = errors.Join(err, failure)
		return data
	}
	// A MemoryStorage fails only for indexes that it lacks.
	state, _, _ := c.log.InitialState()
	snapshot, _ := c.log.Snapshot()
	stored := storedLog{ID: c.id, Generation: c.generation, State: encode(state), Snapshot: encode(snapshot)}
	if last := c.last(); last > c.applied {
		entries, _ := c.log.Entries(c.applied+1, last+1, math.MaxUint64)
		for _, entry := range entries {
			stored.Entries = append(stored.Entries, encode(entry))
		}
	}
	text, failure := json.Marshal(stored)
	if err = errors.Join(err, failure); err != nil {
		return err
	}
	return c.store.SetMeta(metaRaft, text)
}

func (c *consensus) last() uint64 {
	last, _ := c.log.LastIndex()
	return last
}

// advance does Raft's work, and returns the messages that may then leave.
func (c *consensus) advance() (messages []*raftpb.Message, err error) {
	for c.node.HasReady() {
		ready := c.node.Ready()
		changed := !raft.IsEmptyHardState(ready.HardState)
		if err = errors.Join(c.restore(ready.Snapshot), c.log.Append(ready.Entries)); changed {
			err = errors.Join(err, c.log.SetHardState(ready.HardState))
		}
		if err = errors.Join(err, c.apply(ready.CommittedEntries)); err != nil {
			return nil, err
		}
		if changed || len(ready.Entries)+len(ready.CommittedEntries) > 0 || !raft.IsEmptySnap(ready.Snapshot) {
			if err := c.save(); err != nil {
				return nil, err
			}
		}
		messages = append(messages, ready.Messages...)
		c.node.Advance(ready)
	}
	return messages, nil
}

func (c *consensus) apply(entries []*raftpb.Entry) error {
	if len(entries) == 0 {
		return nil
	}
	for _, entry := range entries {
		if c.applied = entry.GetIndex(); entry.GetType() == raftpb.EntryConfChange {
			change := new(raftpb.ConfChange)
			if err := proto.Unmarshal(entry.GetData(), change); err != nil {
				return err
			}
			c.voters = c.node.ApplyConfChange(change)
		} else if len(entry.GetData()) > 0 {
			c.roster = entry.GetData()
		}
	}
	_, err := c.log.CreateSnapshot(c.applied, c.voters, c.roster)
	return errors.Join(err, c.log.Compact(c.applied))
}

// step takes a message from a voter.
func (c *consensus) step(m *raftpb.Message) {
	// Raft panics at a leader that counts on entries which this disk has never had.
	if m.GetTo() == c.id && (m.GetType() != raftpb.MsgHeartbeat || m.GetCommit() <= c.last()) {
		// It fails for messages that are of no use here.
		_ = c.node.Step(m)
	}
}

func (c *consensus) leading() bool { return c.node.BasicStatus().RaftState == raft.StateLeader }

// free reports whether this is the leader, with nothing under way.
func (c *consensus) free() bool {
	return c.leading() && c.applied == c.last() && c.node.BasicStatus().LeadTransferee == raft.None
}

func (c *consensus) changeVoter(id uint64, gains bool) error {
	kind := raftpb.ConfChangeRemoveNode
	if gains {
		kind = raftpb.ConfChangeAddNode
	}
	return c.node.ProposeConfChange(&raftpb.ConfChange{Type: kind.Enum(), NodeId: &id})
}
