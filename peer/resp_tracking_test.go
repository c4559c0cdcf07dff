package peer_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/source"
)

func dialTracking(t *testing.T, p *peer.Peer, options string) *respConn {
	t.Helper()
	c := dialRESP(t, p)
	c.run("HELLO 3 => [server...\nCLIENT TRACKING ON " + options + " => OK")
	return c
}

func invalidated(key string) string { return ">[invalidate [" + key + "]]" }

func TestRESPTrackingReportsWritesTagsFlushesAndExpiry(t *testing.T) {
	p, writer := startRESP(t, peer.Config{})
	c := dialTracking(t, p, "")
	for _, step := range []struct{ before, seen, change string }{
		{"DEL a => 0", "nil", "SET a 1 => OK"},
		{"PING => PONG", "1", "INCR a => 2"},
		{"SETTAG a t => 1", "2", "INVALIDATE t => OK"},
		{"SET a 3 => OK", "3", "FLUSHALL => OK"},
	} {
		writer.run(step.before)
		c.run("GET a => " + step.seen)
		writer.run("INVALIDATE other => OK\nSET b 1 => OK")
		c.run("PING => PONG")
		writer.run(step.change)
		c.expect(invalidated("a"))
	}

	// On a stalled machine the value can expire before it is read.
	for seen := false; !seen; {
		key := fmt.Sprint("short", writer.do("INCR n"))
		writer.run("SET " + key + " 1 PX 100 => OK")
		if seen = c.do("GET "+key) == "1"; seen {
			c.expect(invalidated(key))
		}
	}
}

func TestRESPTrackingReportsAStaleCopyAtOnceAndThenItsRefresh(t *testing.T) {
	src := script(t)
	p, _ := startRESP(t, peer.Config{Source: src})
	c := dialTracking(t, p, "")
	c.send("GET a")
	src.next().givesExpired("old")
	c.expect("old", invalidated("a"))
	c.send("GET a")
	c.expect("old", invalidated("a"))
	c.run("EXISTS a => 0")
	src.next().returns(source.Result{Value: []byte("new")})
	c.expect(invalidated("a"))
	c.run("GET a => new\nPING => PONG")
}

func TestRESPAPushPassesALaterMissButNotTheReplyThatItIsAbout(t *testing.T) {
	src := script(t)
	p, writer := startRESP(t, peer.Config{Source: src})
	writer.run("MSET early 1 late 1 => OK")
	c := dialTracking(t, p, "")
	c.send("GET early", "MULTI", "GET slow", "EXEC", "GET late", "GET last")
	c.expect("1", "OK", "QUEUED")
	slow, last := src.next(), src.next()
	writer.run("SET late 2 => OK\nSET early 2 => OK")
	c.expect(invalidated("early"))
	if slow.Key != "slow" {
		slow = last
	}
	slow.gives("S")
	c.expect("[S]", "1", invalidated("late"))
}

func TestRESPAPushDoesNotWaitForALaterReadOfItsKey(t *testing.T) {
	src := script(t)
	p, writer := startRESP(t, peer.Config{Source: src})
	writer.run("SET k 1 => OK")
	c := dialTracking(t, p, "")
	c.run("GET k => 1")
	c.send("GET slow", "STRLEN k", "GET last")
	slow, last := src.next(), src.next()
	writer.run("SET k 22 => OK")
	c.expect(invalidated("k"))
	if slow.Key != "slow" {
		slow = last
	}
	slow.gives("S")
	c.expect("S", "1", invalidated("k"))
}

func TestRESPTrackingNeverLeavesAClientWithAnOldValue(t *testing.T) {
	const writes = 300
	p, writer := startRESP(t, peer.Config{})
	c := dialTracking(t, p, "")
	writer.send(strings.Repeat("INCR n\r\nGET n\r\n", writes) + "PING")
	for c.do("GET n") != fmt.Sprint(writes) {
		c.expect(invalidated("n"))
	}
}

func TestRESPTrackingFollowsOptInAndOptOut(t *testing.T) {
	p, plain := startRESP(t, peer.Config{})
	plain.run("CLIENT TRACKING ON => -ERR RESP2 cannot...")
	for mode, script := range map[string]string{
		"OPTIN":  "CLIENT CACHING YES => OK\nASKING => OK\nMULTI => OK\nPING => QUEUED\nGET in => QUEUED\nEXEC => [PONG nil]\nGET out => nil",
		"OPTOUT": "CLIENT CACHING NO => OK\nGET out => nil\nGET in => nil",
	} {
		plain.run("FLUSHDB => OK")
		c := dialTracking(t, p, mode)
		c.run("CLIENT TRACKING ON BCAST => -ERR CLIENT TRACKING does not support BCAST here\n" + script + "\nSET out 1 => OK")
		c.send("SET in 1")
		c.expect(invalidated("in"), "OK")
		c.run("GET in => 1\nCLIENT TRACKING OFF => OK\nDEL in => 1\nPING => PONG")
		require.Contains(t, c.do("INFO stats"), "tracking_total_keys:0\r")
	}
}
