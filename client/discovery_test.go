package client

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/leasecache/leasecache/wire/retry"
)

func known(table *peerTable) (urls []string) {
	for _, link := range table.All() {
		urls = append(urls, link.URL())
	}
	return urls
}

func TestClientDiscoversTheClusterOnceItsSeedIsUpAndThenOutlivesIt(t *testing.T) {
	seed, other := startPeer(t, serves("seed")), startPeer(t, serves("other"))
	seed.list("nonsense", seed.url, other.url, other.url)
	seed.die()
	c := open(t, Options{DiscoveryInterval: time.Hour}, seed)
	seed.revive()
	eventually(t, func() bool { return slices.Equal(known(c.peers), urlsOf(seed, other)) })

	seed.die()
	assert.Equal(t, "other", get(t, c))
}

func TestPeerThatJoinsLaterIsDiscovered(t *testing.T) {
	seed, joiner := startPeer(t, silent), startPeer(t, silent)
	c := open(t, Options{DiscoveryInterval: 5 * time.Millisecond}, seed)
	eventually(t, func() bool { return seed.discovers.Load() > 1 })
	seed.list(joiner.url)
	eventually(t, func() bool { return slices.Contains(known(c.peers), joiner.url) })
}

func openTable(t *testing.T, limit int, seed *fakePeer) *peerTable {
	table := newPeerTable(urlsOf(seed), limit, &transport{caller: retry.NewCaller(), refresh: new(refresh)})
	t.Cleanup(table.close)
	return table
}

func kill(t *testing.T, table *peerTable, peers ...*fakePeer) {
	for _, p := range peers {
		p.die()
		eventually(t, table.Find(p.url).(*link).dead)
	}
}

func TestOnlyPeersThatAreDiscoveredUnlistedAndDownAreForgotten(t *testing.T) {
	seed, listed, up, gone := startPeer(t, silent), startPeer(t, silent), startPeer(t, silent), startPeer(t, silent)
	table := openTable(t, maxPeers, seed)
	table.update(urlsOf(gone, listed, up))
	kill(t, table, seed, listed, gone)

	table.update(urlsOf(listed))
	assert.Equal(t, urlsOf(seed, listed, up), known(table))
}

func TestFullTableTakesANewPeerOnlyInPlaceOfADeadOne(t *testing.T) {
	seed, second, third := startPeer(t, silent), startPeer(t, silent), startPeer(t, silent)
	table := openTable(t, 2, seed)
	table.update(urlsOf(second, third))
	assert.Nil(t, table.Find(third.url))

	kill(t, table, second)
	assert.NotNil(t, table.Find(third.url))
	assert.Equal(t, urlsOf(seed, third), known(table))
}

func TestClosedTableOpensNoConnection(t *testing.T) {
	table := openTable(t, maxPeers, startPeer(t, silent))
	table.close()
	assert.Nil(t, table.Find(startPeer(t, silent).url))
}
