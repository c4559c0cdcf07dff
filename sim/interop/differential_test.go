//go:build unix

package interop

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// startRedis returns the address of a redis-server, which in cluster mode has all the slots.
func startRedis(t *testing.T, m mode) string {
	t.Helper()
	block := reserve(t)
	addr := block.Addr(0)
	host, port, _ := net.SplitHostPort(addr)
	args := []string{"--bind", host, "--port", port, "--dir", t.TempDir(), "--save", ""}
	if m == clusterMode {
		_, bus, _ := net.SplitHostPort(block.Addr(1))
		args = append(args, "--cluster-enabled", "yes", "--cluster-port", bus)
	}
	spawn(t, "redis-server", command(context.Background(), "redis-server", args...))
	await := func(want string, words ...string) {
		eventually(t, func() error {
			r, err := ask(addr, words...)
			if err == nil && !strings.Contains(r.text, want) {
				err = fmt.Errorf("redis-server answers %v with %v", words, r)
			}
			return err
		})
	}
	await("PONG", "PING")
	if m == clusterMode {
		await("OK", "CLUSTER", "ADDSLOTSRANGE", "0", "16383")
		await("cluster_state:ok", "CLUSTER", "INFO")
	}
	return addr
}

func TestRepliesAgreeWithRedis(t *testing.T) {
	t.Parallel()
	const steps = 150
	seed, sequences := setting(t, "INTEROP_SEED", 1), setting(t, "INTEROP_SEQUENCES", 30)
	compare := func(t *testing.T, c *cluster, redis string, forms, keys []string) {
		for s := seed; s < seed+sequences; s++ {
			t.Run(fmt.Sprint("seed=", s), func(t *testing.T) {
				g := &generator{Rand: rand.New(rand.NewPCG(s, 0)), grammar: forms, keys: keys, tracking: s%3 == 0}
				d := newDuel(t, c.peers[g.IntN(len(c.peers))].addr(), redis)
				d.play([]string{"flushall"}, []string{"hello", []string{"3", "3", "2"}[s%3]})
				for d.played < steps {
					var pipeline [][]string
					for range 1 + g.IntN(2)*g.IntN(12) {
						pipeline = append(pipeline, g.next()...)
					}
					d.play(pipeline...)
				}
				d.play([]string{"exec"})
				for _, key := range keys {
					d.play([]string{"get", key}, []string{"pexpiretime", key})
				}
				d.scan("count", g.pick("1", "3", "100"))
				d.scan("match", g.pick(patterns...), "type", g.pick("string", "string", "hash"))
				d.quit()
			})
		}
	}

	t.Run("one peer and a Redis Cluster", func(t *testing.T) {
		t.Parallel()
		var tagged []string
		for _, key := range keys {
			tagged = append(tagged, oneSlot+key)
		}
		c, redis := startCluster(t, 1, 1), startRedis(t, clusterMode)
		compare(t, c, redis, slices.Concat(grammar, clusterGrammar), tagged)
		t.Run("listed differences", func(t *testing.T) { checkListedDifferences(t, c.peers[0].addr(), redis) })
		t.Run("no command is left out", func(t *testing.T) { checkGrammarIsComplete(t, c.peers[0].addr()) })
	})
	t.Run("three forwarding peers and a plain Redis", func(t *testing.T) {
		t.Parallel()
		compare(t, startCluster(t, 3, 1, "--resp-forward"), startRedis(t, plainMode), grammar, keys)
	})
}

// checkListedDifferences has the differences of docs/redis.md that the generator avoids.
func checkListedDifferences(t *testing.T, ourAddr, theirAddr string) {
	for _, c := range []struct{ commands, ours, theirs string }{
		{"mset a 1 b 2", `+"OK"`, `-"CROSSSLOT`},
		{"set a 1 pxat " + maxInt + "; pexpiretime a", `:"-1"`, `:"` + maxInt},
		{"scan -1", `-"ERR invalid cursor`, `*[`},
		{"client tracking on", `-"ERR`, `+"OK"`},
		{"hello 3; client tracking on bcast", `-"ERR`, `+"OK"`},
		{"hello 3; client tracking on noloop", `-"ERR`, `+"OK"`},
		{"hello 3; client tracking on; hello 2", `-"ERR`, `*[`},
		{"client list type normal", `-"ERR`, `$"id=`},
		{"command list filterby pattern get", `-"ERR`, `*[$"get"]`},
	} {
		d := newDuel(t, ourAddr, theirAddr)
		var ours, theirs []reply
		for line := range strings.SplitSeq(c.commands, "; ") {
			ours, theirs = d.exchange(d.ours, strings.Fields(line)), d.exchange(d.theirs, strings.Fields(line))
		}
		assert.True(t, strings.HasPrefix(ours[0].String(), c.ours), "%s: leasecache answers %v", c.commands, ours[0])
		assert.True(t, strings.HasPrefix(theirs[0].String(), c.theirs), "%s: Redis answers %v", c.commands, theirs[0])
	}
}

func checkGrammarIsComplete(t *testing.T, addr string) {
	// Every sequence ends with QUIT. CLIENT SETINFO is newer than Redis 7.0, and the clients send it.
	covered := append([]string{"quit", "client setinfo"}, ownCommands...)
	g := &generator{Rand: rand.New(rand.NewPCG(1, 0)), keys: keys}
	for _, form := range slices.Concat(grammar, clusterGrammar) {
		for range 100 {
			words := g.expand(form)
			covered = append(covered, words[0], nameOf(words))
		}
	}
	names, err := ask(addr, "COMMAND", "LIST")
	require.NoError(t, err)
	require.NotEmpty(t, names.items)
	for _, name := range names.items {
		assert.True(t, slices.Contains(covered, strings.ReplaceAll(name.text, "|", " ")), "the grammar lacks %s", name.text)
	}
}

// duel sends the same commands to leasecache and to Redis.
type duel struct {
	t            *testing.T
	ours, theirs *conn
	played       int
	// queued has the commands since MULTI.
	queued [][]string
	// slowest is the longest time between the two servers' seeing a command, at most.
	slowest    time.Duration
	transcript []string
}

func newDuel(t *testing.T, ourAddr, theirAddr string) *duel {
	open := func(addr string) *conn {
		c, err := dial(addr)
		require.NoError(t, err)
		t.Cleanup(func() { _ = c.Close() })
		return c
	}
	return &duel{t: t, ours: open(ourAddr), theirs: open(theirAddr)}
}

func (d *duel) exchange(c *conn, pipeline ...[]string) (replies []reply) {
	require.NoError(d.t, c.send(pipeline...))
	for range pipeline {
		r, err := c.receive()
		require.NoError(d.t, err, "reply %d to %.60q", len(replies)+1, pipeline)
		replies = append(replies, r)
	}
	return replies
}

func (d *duel) play(pipeline ...[]string) {
	began := time.Now()
	ours, theirs := d.exchange(d.ours, pipeline...), d.exchange(d.theirs, pipeline...)
	d.slowest = max(d.slowest, time.Since(began))
	for i, words := range pipeline {
		if !d.agree(words, ours[i], theirs[i]) {
			d.t.Fatalf("after\n%s\nthe replies to %.60q differ\nleasecache: %.2000v\nRedis:      %.2000v",
				tail([]byte(strings.Join(d.transcript, "\n"))), words, ours[i], theirs[i])
		}
		d.transcript = append(d.transcript, fmt.Sprintf("%.60q  %.100v", words, theirs[i]))
		switch name := nameOf(words); {
		case theirs[i].kind == '+' && theirs[i].text == "QUEUED":
			d.queued = append(d.queued, words)
		case name == "multi" && theirs[i].kind == '+':
			d.queued = nil
		}
	}
	d.played += len(pipeline)
}

// agree wants the same bytes, apart from times, orders that Redis does not
// promise, and what a server says of itself.
func (d *duel) agree(words []string, ours, theirs reply) bool {
	if ours.String() == theirs.String() {
		return true
	}
	if ours.kind != theirs.kind || ours.null != theirs.null || ours.kind == '-' || ours.kind == '+' {
		return false
	}
	pairwise := func(same func(i int, a, b reply) bool) bool {
		if len(ours.items) != len(theirs.items) {
			return false
		}
		for i := range ours.items {
			if !same(i, ours.items[i], theirs.items[i]) {
				return false
			}
		}
		return true
	}
	switch name := nameOf(words); name {
	case "exec":
		return pairwise(func(i int, a, b reply) bool { return d.agree(d.queued[i], a, b) })
	case "ttl", "expiretime":
		return d.close(name == "expiretime", ours.number(), theirs.number(), time.Second)
	case "pttl", "pexpiretime":
		return d.close(name == "pexpiretime", ours.number(), theirs.number(), time.Millisecond)
	case "cluster getkeysinslot":
		if words[3] == fmt.Sprint(len(theirs.items)) {
			// Any keys may fill the count.
			return len(ours.items) == len(theirs.items)
		}
		fallthrough
	case "keys":
		return slices.Equal(sortedTexts(ours.items), sortedTexts(theirs.items))
	case "hello":
		return pairwise(func(i int, a, b reply) bool {
			own := i%2 == 1 && slices.Contains([]string{"version", "id", "mode"}, theirs.items[i-1].text)
			return a.String() == b.String() || own && a.kind == b.kind
		})
	case "command info":
		// The name, the arity, and the positions of the keys.
		return len(words) == 2 || pairwise(func(_ int, a, b reply) bool {
			return len(a.items) == len(b.items) && a.kind == b.kind &&
				(a.items == nil || fmt.Sprint(a.items[:2], a.items[3:6]) == fmt.Sprint(b.items[:2], b.items[3:6]))
		})
	case "scan", "time":
		// The cursors differ, so duel.scan compares whole walks.
		return pairwise(func(_ int, a, b reply) bool { return a.kind == b.kind })
	case "info", "client id", "client info", "client list", "client help", "command", "command count", "command list", "command help",
		"cluster info", "cluster nodes", "cluster slots", "cluster shards", "cluster myid", "cluster help":
		return true
	default:
		return false
	}
}

// close compares times that differ. One that was given as a date must not.
func (d *duel) close(absolute bool, a, b int64, unit time.Duration) bool {
	if a < 0 || b < 0 || absolute && b >= farDate*int64(time.Second/unit) {
		return false
	}
	// The servers are apart when the expiry is set, and again when it is read.
	return max(a-b, b-a) <= int64(2*d.slowest/unit)+2
}

func sortedTexts(items []reply) (texts []string) {
	for _, item := range items {
		texts = append(texts, item.String())
	}
	slices.Sort(texts)
	return texts
}

// scan compares whole walks.
func (d *duel) scan(options ...string) {
	walk := func(c *conn) []string {
		var found []reply
		cursor := "0"
		for range 1000 {
			r := d.exchange(c, append([]string{"scan", cursor}, options...))[0]
			require.Len(d.t, r.items, 2, "SCAN %s %q: %v", cursor, options, r)
			if cursor, found = r.items[0].text, append(found, r.items[1].items...); cursor == "0" {
				break
			}
		}
		require.Equal(d.t, "0", cursor, "SCAN does not end")
		return sortedTexts(found)
	}
	// Redis may give a key twice.
	require.Equal(d.t, slices.Compact(walk(d.theirs)), walk(d.ours), "SCAN %q", options)
}

func (d *duel) quit() {
	d.play([]string{"quit"})
	for _, c := range []*conn{d.ours, d.theirs} {
		_, err := c.receive()
		require.ErrorIs(d.t, err, io.EOF)
	}
}
