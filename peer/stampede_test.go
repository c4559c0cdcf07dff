package peer_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/source"
)

// httpOrigin returns a source for a real origin that takes the given time.
func httpOrigin(t *testing.T, delay time.Duration, count *counter) source.Fetcher {
	t.Helper()
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		key := strings.TrimPrefix(r.URL.Path, "/items/")
		count.add(key)
		select {
		case <-time.After(delay):
			fmt.Fprint(w, "value of "+key)
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(origin.Close)
	src, err := source.NewHTTP(origin.URL+"/items/{key}", source.HTTPOptions{})
	require.NoError(t, err)
	return src
}

func TestAThousandCallersOfOneKeyCauseOneOriginRequest(t *testing.T) {
	t.Parallel()
	for _, n := range []int{3, 5} {
		t.Run(fmt.Sprint(n, " peers"), func(t *testing.T) {
			t.Parallel()
			var count counter
			c := startCluster(t, n, peer.Config{Source: httpOrigin(t, 3*time.Second, &count)})
			var clients []cache
			for _, p := range c.peers {
				cc, err := client.New([]string{p.APIURL()}, client.Options{DiscoveryInterval: -1})
				require.NoError(t, err)
				defer cc.Close()
				clients = append(clients, cc)
			}

			var reads []pending
			for i := range 1000 {
				reads = append(reads, get(t, clients[i%n], "hot"))
			}
			for _, read := range reads {
				assert.False(t, read.is("value of hot").Stale)
			}
			_, calls := count.counts()
			assert.Equal(t, 1, calls)
		})
	}
}

func TestAThousandKeysAskedOfEveryPeerCauseAThousandOriginRequests(t *testing.T) {
	heavy(t)
	// The burst costs the peers and the origin two seconds of processor time, which
	// they share with each other and with other packages' tests. A lease of that
	// length could run out, and a second fetch would then be right.
	const lease = 8 * time.Second
	counts, clusters := make([]counter, 2), make([]*cluster, 2)
	for i, n := range []int{3, 5} {
		clusters[i] = plan(t, n, peer.Config{Source: httpOrigin(t, 3*time.Second, &counts[i]), Lease: lease})
		for p := range n {
			clusters[i].start(p)
		}
	}
	for i, c := range clusters {
		t.Run(fmt.Sprint(len(c.peers), " peers"), func(t *testing.T) {
			count := &counts[i]
			c := &cluster{t: t, configs: c.configs, peers: c.peers}
			c.awaitReady()

			reads := make(map[string][]pending)
			for i := range 1000 {
				key := fmt.Sprint("key", i)
				reads[key] = c.getOnAll(key)
			}
			for key, all := range reads {
				for _, read := range all {
					read.is("value of " + key)
				}
			}
			keys, calls := count.counts()
			assert.Equal(t, 1000, keys)
			var stats []peer.Stats
			for _, p := range c.peers {
				stats = append(stats, p.Stats())
			}
			assert.Equal(t, 1000, calls, "%+v", stats)
		})
	}
}

func TestSevenPeersWithThreeReplicasShardAndForward(t *testing.T) {
	t.Parallel()
	var count counter
	c := startCluster(t, 7, peer.Config{Source: count.echo(), Replicas: 3})
	cc := newClient(t, c.configs[0].API)

	const keys = 50
	for i := range keys {
		key := fmt.Sprint("key", i)
		for _, read := range append(c.getOnAll(key), get(t, cc, key)) {
			read.is("value of " + key)
		}
		assert.Equal(t, "value of "+key, httpGet(t, c.peers[i%7].HTTPURL()+"/v1/keys/"+key).body)
		eventually(t, "three peers hold the key", func() bool { return c.holders(key, "value of "+key) == 3 })
	}
	_, calls := count.counts()
	assert.Equal(t, keys, calls)
}

func TestKeysArriveUnchangedThroughEveryDoor(t *testing.T) {
	t.Parallel()
	var count counter
	c := startCluster(t, 2, peer.Config{Source: httpOrigin(t, 0, &count), Replicas: 1, Lease: 500 * time.Millisecond})
	cc := c.client()

	keys := []string{"a b", "100%", "%41", "a/b", "a//b/", "../up", "..", "line\r\nbreak", "q?x=1&y#z", "a+b", "\xff\x00", "{tag}ü"}
	for _, key := range keys {
		var escaped strings.Builder
		for _, b := range []byte(key) {
			fmt.Fprintf(&escaped, "%%%02X", b)
		}
		get(t, cc, key).is("value of " + key)
		for _, p := range c.peers {
			get(t, p, key).is("value of " + key)
			assert.Equal(t, "value of "+key, httpGet(t, p.HTTPURL()+"/v1/keys/"+escaped.String()).body)
		}
	}
	assert.Equal(t, "value of a//b/", httpGet(t, c.peers[0].HTTPURL()+"/v1/keys/a//b/").body)
	_, calls := count.counts()
	assert.Equal(t, len(keys), calls)
}
