//go:build unix

package lab

import (
	"fmt"
	"net/http"
	"os"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/source"
)

// This test looks at the whole process, so it is not parallel.
func TestCloseLeavesNoGoroutineOrDescriptor(t *testing.T) {
	// The collector closes forgotten files, which would hide them.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	s := loopback(t)
	c := &cluster{t: t, origin: startOrigin(t, s.originHost), meter: startStallMeter(t)}
	goroutines, files := goleak.IgnoreCurrent(), descriptors(t)

	peers := embedPeers(t, s, c.origin)
	var err error
	c.client, err = client.New(s.urls(apiPort), client.Options{Timeout: patience})
	require.NoError(t, err)
	defer c.client.Close()

	// This leaves idle connections to the origin, and to each HTTP door.
	web := &http.Client{Timeout: patience, Transport: &http.Transport{}}
	defer web.CloseIdleConnections()
	callers, _ := c.holdFetch("slow")
	for i := range 30 {
		p := peers[i%len(peers)]
		_, err := c.read(t.Context(), fmt.Sprint("by-client-", i))
		require.NoError(t, err)
		_, err = p.Get(t.Context(), fmt.Sprint("embedded-", i))
		require.NoError(t, err)
		door := &process{place: s.places[i%len(peers)], t: t, id: p.ID(), http: web}
		_, _, err = door.get(keyPath(fmt.Sprint("by-http-", i)))
		require.NoError(t, err)
	}
	require.Greater(t, len(descriptors(t)), len(files), "the descriptors in use are not seen")

	for _, p := range peers {
		require.NoError(t, p.Close())
	}
	require.NoError(t, c.client.Close())
	callers.waiting.Wait()
	for _, err := range callers.errs {
		require.ErrorIs(t, err, client.ErrClosed)
	}

	// The far ends of the connections are in this process too, and need a moment
	// to notice. It is too short for an idle timeout to do Close's work.
	left := func() []string {
		return slices.DeleteFunc(descriptors(t), func(d string) bool { return slices.Contains(files, d) })
	}
	c.meter.poll(time.Second, func() bool { return len(left()) == 0 })
	assert.Empty(t, left(), "descriptors")
	// The gossip probe of a peer that has just closed takes an interval or two to run out.
	c.meter.poll(4*time.Second, func() bool { return goleak.Find(goroutines) == nil })
	assert.NoError(t, goleak.Find(goroutines))
}

// embedPeers starts a cluster in this process, with all front doors open.
func embedPeers(t *testing.T, s site, o *origin) (peers []*peer.Peer) {
	t.Helper()
	for _, at := range s.places {
		fetcher, err := source.NewHTTP(o.template, source.HTTPOptions{})
		require.NoError(t, err)
		p, err := peer.Start(t.Context(), peer.Config{
			URL: at.url(peerPort), API: at.url(apiPort), HTTP: at.addr(httpPort),
			Peers: s.urls(peerPort), DataDir: t.TempDir(), Source: fetcher,
		})
		require.NoError(t, err)
		t.Cleanup(func() { _ = p.Close() })
		peers = append(peers, p)
	}
	for _, p := range peers {
		eventually(t, p.Ready)
	}
	return peers
}

// descriptors lists those that are open, with their targets where the system tells.
func descriptors(t *testing.T) (open []string) {
	t.Helper()
	dir, err := os.Open("/dev/fd")
	require.NoError(t, err)
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	require.NoError(t, err)
	for _, name := range names {
		if name != fmt.Sprint(dir.Fd()) {
			target, _ := os.Readlink("/dev/fd/" + name)
			open = append(open, name+" "+target)
		}
	}
	return open
}
