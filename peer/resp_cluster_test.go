package peer_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/peer"
)

func redirect(code, key string, to *peer.Peer) string {
	return fmt.Sprintf("-%s %d %s", code, slots.Of(key), to.RESPAddr())
}

func TestRESPRedirectsFollowTheSlotTable(t *testing.T) {
	t.Parallel()
	c, conns := startRESPCluster(t, 2, peer.Config{Replicas: 1})
	here, there := conns[0].keyOfPrimary(), conns[1].keyOfPrimary()
	moved := redirect("MOVED", there, c.peers[1])
	assert.Equal(t, conns[0].do("CLUSTER SLOTS"), conns[1].do("CLUSTER SLOTS"))
	conns[1].run("SET " + there + " 2 => OK")
	conns[0].run(strings.NewReplacer("HERE", here, "AWAY", there, "MOVED", moved).Replace(`
		SET HERE 1 => OK
		GET AWAY => MOVED
		DEL AWAY {AWAY}b => MOVED
		MSET HERE 3 AWAY 3 => -CROSSSLOT...
		MULTI => OK
		DEL HERE => QUEUED
		INCR AWAY => MOVED
		EXEC => -EXECABORT...
		KEYS * => [HERE]`))

	tracking := dialTracking(t, c.peers[0], "")
	tracking.run("GET " + here + " => 1")
	slot := int(slots.Of(here))
	require.NoError(t, c.peers[0].Reconfigure(t.Context(), peer.Change{Kind: peer.ChangePin, ID: "peer1", First: slot, Last: slot}))
	tracking.expect(invalidated(here))
	conns[0].until("GET "+here, redirect("MOVED", here, c.peers[1]))
	conns[1].until("MGET "+here, "[1]")

	c.stop(1)
	conns[0].until("GET "+here, "-CLUSTERDOWN")
}

func TestRESPAPeerThatIsStillCopyingAnswersAsk(t *testing.T) {
	t.Parallel()
	c, conns := startRESPCluster(t, 2, peer.Config{Replicas: 1})
	key := conns[0].keyOfPrimary()
	conns[0].run("SET " + key + " 1 => OK")
	// A move lasts for more than a lease, and a stalled machine that misses it gets another.
	for slot, to := int(slots.Of(key)), 1; ; to = 1 - to {
		change := peer.Change{Kind: peer.ChangePin, ID: c.configs[to].ID, First: slot, Last: slot}
		require.NoError(t, c.peers[to].Reconfigure(t.Context(), change))
		reply := conns[to].do("GET " + key)
		for strings.HasPrefix(reply, "-MOVED") {
			reply = conns[to].do("GET " + key)
		}
		if reply != "1" {
			assert.Equal(t, redirect("ASK", key, c.peers[1-to]), reply)
			conns[to].run("ASKING => OK\nGET " + key + " => 1")
			return
		}
	}
}

func TestRESPAnyReplicaServesUntilItLosesItsMajority(t *testing.T) {
	t.Parallel()
	for name, mode := range map[string]peer.PartitionMode{"refuse": peer.Refuse, "stale": peer.ServeStale} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, conns := startRESPCluster(t, 3, peer.Config{WhenPartitioned: mode})
			key, conn := conns[2].keyOfPrimary(), conns[0]
			conn.run("MSET a 1 b 2 " + key + " 3 => OK\nMGET a b " + key + " => [1 2 3]")
			c.stop(2)
			conn.until("CLUSTER INFO", "cluster_known_nodes:2\r")
			assert.NotContains(t, conn.do("CLUSTER NODES"), c.configs[2].URL[strings.LastIndex(c.configs[2].URL, ":")+1:]+" master")
			conn.run("INCR " + key + " => 4")

			tracking := dialTracking(t, c.peers[0], "")
			tracking.run("GET a => 1")
			c.isolate()
			tracking.expect(invalidated("a"))
			conn.until("CLUSTER INFO", "cluster_state:fail")
			if conn.run("SET a 2 => -CLUSTERDOWN..."); mode == peer.Refuse {
				conn.run("GET a => -CLUSTERDOWN...\nEXISTS a => -CLUSTERDOWN...")
			} else {
				conn.run("GET a => 1\nEXISTS a => 1")
			}
		})
	}
}

func TestRESPAPeerThatStopsSendsItsClientsToAnotherReplica(t *testing.T) {
	t.Parallel()
	src := script(t)
	c, conns := startRESPCluster(t, 2, peer.Config{Source: src})
	conns[0].send("GET a", "INCR a", "MGET a {a}b", "MGET a c")
	for range 3 {
		src.next()
	}
	c.stop(0)
	moved := redirect("MOVED", "a", c.peers[1])
	conns[0].expect(moved, moved, moved)
	assert.Regexp(t, "^-CLUSTERDOWN ", conns[0].reply())
}

func TestRESPAWriteInDoubtSaysSoAndIsNotForRetrying(t *testing.T) {
	t.Parallel()
	c, conns := startRESPCluster(t, 2, peer.Config{Source: script(t)})
	conns[0].run("SET a 1 => OK")
	c.stop(1)
	// If the peer has noticed already, it refuses, and has done nothing.
	if reply := conns[0].do("SET a 2"); strings.HasPrefix(reply, "-CLUSTERDOWN") {
		assert.Equal(t, 1, c.holders("a", "1"))
	} else {
		assert.Regexp(t, "^-ERR the write may have happened: ", reply)
	}
}

func TestRESPForwardingServesAPlainClientInOrder(t *testing.T) {
	t.Parallel()
	c, conns := startRESPCluster(t, 3, peer.Config{Replicas: 1, RESPForward: true})
	here, there := conns[0].keyOfPrimary(), conns[1].keyOfPrimary()
	script := "MSET HERE 0 AWAY 0 => OK\n"
	for i := 1; i <= 10; i++ {
		script += fmt.Sprintln("INCR AWAY =>", i)
	}
	script += "MGET HERE AWAY => [0 10]\nSTRLEN AWAY => 2\nDBSIZE => 2"
	conns[0].run(strings.NewReplacer("HERE", here, "AWAY", there).Replace(script))

	tracking := dialTracking(t, c.peers[0], "")
	tracking.send("GET " + there)
	tracking.expect("10", invalidated(there))
}
