//go:build unix

package main

import (
	"encoding/json"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
)

// member is a running peer of a test's cluster.
type member struct {
	place
	*process
}

// newMember starts a peer whose moves and failures take little time.
func newMember(t *testing.T, id string, flags ...string) member {
	t.Helper()
	at := newPlace(t)
	return member{at, at.serve(t, append(flags, "--id", id, "--lease", "200ms", "--gossip-interval", "200ms")...)}
}

func (at place) cluster(t *testing.T, args ...string) result {
	return leasecache(t, append([]string{"cluster", "--api", at.api}, args...)...)
}

// awaitStatus returns once the peer's status satisfies holds.
func (at place) awaitStatus(t *testing.T, holds func(*client.Status) bool) {
	t.Helper()
	c, err := client.New([]string{tcpScheme + at.api}, client.Options{DiscoveryInterval: -1})
	require.NoError(t, err)
	defer c.Close()
	require.Eventually(t, func() bool {
		s, err := c.Status(t.Context())
		return err == nil && holds(&s)
	}, patience, 50*time.Millisecond)
}

func hasVoters(n int) func(*client.Status) bool {
	return func(s *client.Status) bool {
		voters := 0
		for _, m := range s.Members {
			if m.Voter {
				voters++
			}
		}
		return voters == n && settled(s)
	}
}

// ends returns the stdout of a command that succeeded, whatever progress it showed.
func (r result) ends(t *testing.T) string {
	t.Helper()
	require.Equal(t, exitDone, r.status, r.stderr)
	return r.stdout
}

func TestAPeerJoinsAndTheOneThatIsAskedLeaves(t *testing.T) {
	t.Parallel()
	a := newMember(t, "a")
	leasecache(t, "set", "k", "v", "--api", a.api).succeeds(t)
	b := newMember(t, "b", "--join", a.url)
	a.awaitStatus(t, hasVoters(2))
	assert.Regexp(t, `(?m)^b +tcp://`+b.url+` +online +1 +16384 `, leasecache(t, "status", "--api", a.api).succeeds(t))

	r := a.cluster(t, "leave", "a")
	assert.Equal(t, "\"a\" has left the cluster\n", r.ends(t))
	assert.NotContains(t, r.stderr, "\x1b")
	assert.Equal(t, exitDone, a.wait().status)
	assert.Equal(t, "v", b.get(t, "k").succeeds(t))

	var s client.Status
	require.NoError(t, json.Unmarshal([]byte(leasecache(t, "status", "--json", "--api", b.api).succeeds(t)), &s))
	assert.Equal(t, "b", s.Self)
	assert.Len(t, s.Members, 1)
}

func TestEachChangeShowsInTheStatusThatEndsIt(t *testing.T) {
	t.Parallel()
	a := newMember(t, "a")
	change := func(args ...string) *client.Status {
		var line changeJSON
		require.NoError(t, json.Unmarshal([]byte(a.cluster(t, append(args, "--json")...).ends(t)), &line))
		require.Equal(t, changeJSON{OK: true, Done: true, Status: line.Status}, line)
		return line.Status
	}
	assert.Equal(t, 3, change("weight", "a", "3").Members[0].Weight)
	assert.Equal(t, client.AllReplicas, change("replicas", "all").Replicas)
	assert.Equal(t, []client.Pin{{First: 7, Last: 7, To: "a"}}, change("move", "--slots", "7", "--to", "a").Pins)
	assert.Empty(t, change("unpin", "--slots", "0-9").Pins)
}

func TestARefusedChangeIsStatus3WithTheClustersReason(t *testing.T) {
	t.Parallel()
	a := newMember(t, "a")
	a.cluster(t, "remove", "nobody", "--force").fails(t, exitFailure, `no peer has the id "nobody"`, "nothing was changed")
	r := a.cluster(t, "weight", "a", "0", "--json")
	assert.Equal(t, exitFailure, r.status)
	assert.Contains(t, r.stdout, `{"ok":false,"done":false,"code":"bad_request","message":"cannot give`)
}

func TestAChangeOutlivesTheCommandThatMadeIt(t *testing.T) {
	t.Parallel()
	// No move ends within a test at this lease.
	a, b := newPlace(t), newPlace(t)
	a.serve(t, "--id", "a", "--lease", "10m")
	b.serve(t, "--id", "b", "--lease", "10m", "--join", a.url, "--weight", "0")
	a.awaitStatus(t, func(s *client.Status) bool { return len(s.Members) == 2 && s.Leader != "" })
	assert.Contains(t, a.cluster(t, "weight", "b", "1", "--no-wait").succeeds(t), "accepted")

	p := prepare(t, "cluster", "weight", "b", "2", "--api", a.api).start()
	p.await(&p.stderr, "pending")
	r := p.stop(syscall.SIGINT)
	assert.Equal(t, exitFailure, r.status)
	assert.Contains(t, r.stderr, "stopped waiting; the change stands")
	a.awaitStatus(t, func(s *client.Status) bool { return findMember(s, "b").Weight == 2 })
}

func TestASurvivorRecoversAndRemovesTheLostByForce(t *testing.T) {
	t.Parallel()
	a := newMember(t, "a")
	b := newMember(t, "b", "--join", a.url)
	b.awaitStatus(t, hasVoters(2))
	a.stop(syscall.SIGKILL)
	b.awaitStatus(t, func(s *client.Status) bool { return findMember(s, "a").State == client.Failed })

	r := b.cluster(t, "recover", "--force")
	assert.Contains(t, r.ends(t), `failed: "a"`)
	assert.Contains(t, r.stderr, "splits in two")

	b.cluster(t, "remove", "a").fails(t, exitFailure, "lost their majority", "--force")
	r = b.cluster(t, "remove", "a", "--force")
	assert.Equal(t, "\"a\" has been removed\n", r.ends(t))
	assert.Regexp(t, `^warning: .*a second time.*16384 slots down\n`, r.stderr)
}
