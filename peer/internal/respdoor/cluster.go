package respdoor

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/peer/internal/respdoor/resp"
	"github.com/leasecache/leasecache/peer/internal/roster"
)

// run is adjacent slots with one primary.
type run struct {
	first, last slots.Slot
	primary     *roster.Member
}

// runs covers every slot, in order.
func (v view) runs() (all []run) {
	ranges := v.Table.Ranges()
	for i := range ranges {
		held := &ranges[i]
		if m := v.primary(held); len(all) > 0 && all[len(all)-1].primary == m {
			all[len(all)-1].last = held.Last
		} else {
			all = append(all, run{held.First, held.Last, m})
		}
	}
	return all
}

// shard is a peer as clients see it: a master without replicas. Some miscount a
// node that has both roles.
type shard struct {
	member *roster.Member
	runs   []run
}

func (v view) shards() (all []shard) {
	runs := map[*roster.Member][]run{}
	for _, r := range v.runs() {
		runs[r.primary] = append(runs[r.primary], r)
	}
	for i := range v.Members {
		if m := &v.Members[i]; runs[m] != nil || v.open(m) {
			all = append(all, shard{m, runs[m]})
		}
	}
	return all
}

// nodeID is a member's name in the form that clients expect: 40 hexadecimal digits.
func (v view) nodeID(m *roster.Member) string {
	sum := sha256.Sum256([]byte(v.Cluster + " " + m.ID))
	return hex.EncodeToString(sum[:20])
}

// describe makes a command that tells of the cluster.
func describe(render func(*resp.Writer, view)) func(*conn, [][]byte) {
	return func(c *conn, _ [][]byte) {
		if v, ok := c.door.view(); ok {
			render(&c.out, v)
		} else {
			c.out.Error(errDown)
		}
	}
}

func clusterMyID(w *resp.Writer, v view) { w.String(v.nodeID(v.self)) }

// clusterInfo calls the cluster ok while any slot is, since clients refuse to use one that is not.
func clusterInfo(w *resp.Writer, v view) {
	state, sound, size, shards := "fail", 0, 0, v.shards()
	for _, held := range v.Table.Ranges() {
		if held.Quorum(v.inReach) {
			state, sound = "ok", sound+int(held.Last-held.First)+1
		}
	}
	for _, s := range shards {
		size += min(len(s.runs), 1)
	}
	w.Text(fields(
		"cluster_state", state, "cluster_slots_assigned", slots.Count, "cluster_slots_ok", sound,
		"cluster_slots_pfail", 0, "cluster_slots_fail", slots.Count-sound,
		"cluster_known_nodes", len(shards), "cluster_size", size,
		"cluster_current_epoch", v.Table.Epoch(), "cluster_my_epoch", v.Table.Epoch(),
	))
}

func clusterNodes(w *resp.Writer, v view) {
	var text []byte
	for _, s := range v.shards() {
		role, peerPort := "master", "0"
		if s.member == v.self {
			role = "myself,master"
		}
		if url := s.member.URL; url != "" {
			peerPort = url[strings.LastIndexByte(url, ':')+1:]
		}
		host, port := v.endpoint(s.member)
		text = fmt.Appendf(text, "%s %s:%d@%s %s - 0 0 %d connected", v.nodeID(s.member), host, port, peerPort, role, v.Table.Epoch())
		for _, r := range s.runs {
			if text = fmt.Appendf(text, " %d", r.first); r.last != r.first {
				text = fmt.Appendf(text, "-%d", r.last)
			}
		}
		text = append(text, '\n')
	}
	w.Text(string(text))
}

func clusterSlots(w *resp.Writer, v view) {
	runs := v.runs()
	w.Array(len(runs))
	for _, r := range runs {
		host, port := v.endpoint(r.primary)
		w.Array(3)
		w.Int(int64(r.first))
		w.Int(int64(r.last))
		w.Array(4)
		w.String(host)
		w.Int(int64(port))
		w.String(v.nodeID(r.primary))
		w.Map(0)
	}
}

func clusterShards(w *resp.Writer, v view) {
	shards := v.shards()
	w.Array(len(shards))
	for _, s := range shards {
		w.Map(2)
		w.String("slots")
		w.Array(2 * len(s.runs))
		for _, r := range s.runs {
			w.Int(int64(r.first))
			w.Int(int64(r.last))
		}
		w.String("nodes")
		w.Array(1)
		host, port := v.endpoint(s.member)
		w.Map(7)
		stringField(w, "id", v.nodeID(s.member))
		intField(w, "port", int64(port))
		stringField(w, "ip", host)
		stringField(w, "endpoint", host)
		stringField(w, "role", "master")
		intField(w, "replication-offset", 0)
		stringField(w, "health", "online")
	}
}

func stringField(w *resp.Writer, name, value string) {
	w.String(name)
	w.String(value)
}

func intField(w *resp.Writer, name string, value int64) {
	w.String(name)
	w.Int(value)
}

func (c *conn) keySlot(args [][]byte) { c.out.Int(int64(slots.Of(borrow(args[2])))) }

func (c *conn) setAsking([][]byte) {
	// rueidis sends ASKING between CLIENT CACHING and the command that both are for.
	c.asking.next, c.caching.next = true, c.caching.now
	c.ok()
}

// anyReplica answers READONLY and READWRITE: every replica serves reads and writes as it is.
func (c *conn) anyReplica([][]byte) { c.ok() }
