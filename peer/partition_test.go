package peer_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/wire"
)

func TestTwoOfThreeFoundersServeAndOneAloneRefusesUntilItHasCompany(t *testing.T) {
	t.Parallel()
	var count counter
	c := plan(t, 3, peer.Config{Source: count.echo()})
	c.start(0)
	c.start(1)
	get(t, c.client(), "held").is("value of held")
	eventually(t, "both hold it", func() bool { return c.holders("held", "value of held") == 2 })

	alone := c.isolate()
	d := dial(t, alone.APIURL())
	for _, key := range []string{"held", "new"} {
		d.send("id", "?", "", key)
		assert.Equal(t, wire.ReplySeeOther, d.final().Type)
		get(t, alone, key).fails(peer.ErrNoQuorum)
		assert.Equal(t, http.StatusServiceUnavailable, httpGet(t, alone.HTTPURL()+"/v1/keys/"+key).StatusCode)
	}
	assert.Equal(t, http.StatusOK, httpGet(t, alone.HTTPURL()+"/health").StatusCode)
	ready := httpGet(t, alone.HTTPURL()+"/ready")
	assert.Equal(t, http.StatusServiceUnavailable, ready.StatusCode)
	assert.Contains(t, ready.body, c.configs[2].URL)
	_, calls := count.counts()
	assert.Equal(t, 1, calls)

	patient := get(t, newClient(t, alone.APIURL()), "new")
	// A founder that has never run could be one that lost its disk, so it is no company yet.
	late := c.start(2)
	require.ErrorContains(t, late.Ready(), "empty data directory")
	c.start(1)
	patient.is("value of new")
	c.awaitReady()
	assert.Equal(t, 3, c.holders("held", "value of held"))
	assert.Equal(t, http.StatusOK, httpGet(t, alone.HTTPURL()+"/ready").StatusCode)
}

func TestASourcerThatLosesItsMajorityCancelsItsFetch(t *testing.T) {
	t.Parallel()
	src := script(t)
	c := startCluster(t, 3, peer.Config{Source: src})
	read := get(t, c.peers[0], "k")
	fetch := src.next()
	c.isolate()
	receive(t, fetch.ctx.Done())
	assert.Equal(t, fsm.LeaseLapsed, context.Cause(fetch.ctx))
	read.fails(peer.ErrNoQuorum)
	src.assertNoMoreCalls()
}

func TestInStaleModeAPartitionedPeerServesWhatItHoldsAndFetchesNothing(t *testing.T) {
	t.Parallel()
	src := script(t)
	c := startCluster(t, 3, peer.Config{Source: src, WhenPartitioned: peer.ServeStale})
	read := get(t, c.peers[0], "fresh")
	src.next().gives("v")
	read.is("v")
	read = get(t, c.peers[0], "expired")
	src.next().givesExpired("v")
	read.is("v")

	alone := c.isolate()
	assert.False(t, get(t, alone, "fresh").is("v").Stale)
	assert.True(t, get(t, alone, "expired").is("v").Stale)
	get(t, alone, "missing").fails(peer.ErrNoQuorum)
	assert.EqualValues(t, 2, alone.Stats().Fetches)
}

func TestInFetchModeWhatIsFetchedAloneIsCountedAndDroppedOnHealing(t *testing.T) {
	t.Parallel()
	src := script(t)
	c := startCluster(t, 3, peer.Config{Source: src, WhenPartitioned: peer.FetchAlone})
	alone := c.isolate()
	read := get(t, alone, "k")
	src.next().gives("alone")
	read.is("alone")
	get(t, alone, "k").is("alone")
	assert.EqualValues(t, 1, alone.Stats().FetchesAlone)

	c.start(1)
	c.awaitReady()
	assert.Zero(t, c.holders("k", "alone"))
	read = get(t, alone, "k")
	src.next().gives("elected")
	read.is("elected")
}

func TestACleanStopHandsTheFetchOnWithoutWaitingForTheLease(t *testing.T) {
	t.Parallel()
	src := script(t)
	c := startCluster(t, 3, peer.Config{Source: src, Lease: 4 * time.Second})
	cc := c.client()
	var reads []pending
	for range 30 {
		reads = append(reads, get(t, cc, "k"))
	}
	first := src.next()
	c.awaitWaiters(len(reads))
	own := get(t, c.peers[c.index(first.Peer)], "k")
	c.awaitWaiters(len(reads) + 1)

	stopped := time.Now()
	c.stop(c.index(first.Peer))
	second := src.next()
	assert.Less(t, time.Since(stopped), 3*time.Second, "the last promise had at least this long to run")
	assert.Equal(t, fsm.PeerStopping, context.Cause(first.ctx))
	assert.Greater(t, second.Term, first.Term)
	second.gives("v")
	for _, read := range reads {
		read.is("v")
	}
	own.fails(peer.ErrClosed)
}

func TestARestartedPeerServesHitsBeforeItMayVote(t *testing.T) {
	t.Parallel()
	var count counter
	c := startCluster(t, 3, peer.Config{Source: count.echo()})
	before := get(t, c.peers[0], "k").is("value of k")
	c.stop(0)

	// With this lease the restart wait outlasts the test.
	c.configs[0].Lease = 10 * time.Minute
	p := c.start(0)
	assert.Equal(t, before, get(t, p, "k").is("value of k"))
	assert.ErrorContains(t, p.Ready(), "waits one lease")
}

func TestAForwardedReadFailsOnceNoReplicaTakesIt(t *testing.T) {
	t.Parallel()
	var count counter
	c := startCluster(t, 2, peer.Config{Source: count.echo(), Replicas: 1, Lease: 200 * time.Millisecond})
	var key string
	for i := 0; key == ""; i++ {
		candidate := fmt.Sprint("key", i)
		get(t, c.peers[0], candidate).is("value of " + candidate)
		if _, err := c.peers[0].Get(t.Context(), candidate, peer.Peek()); err != nil {
			key = candidate
		}
	}
	c.stop(1)
	get(t, c.peers[0], key).fails(peer.ErrNoQuorum, c.configs[1].URL)
}
