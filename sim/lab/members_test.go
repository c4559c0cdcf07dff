//go:build unix && lab

package lab

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/fsm/slots"
)

const (
	// stepLimit is the promised time in which a peer joins or leaves.
	stepLimit = 30 * time.Second
	// surveyEvery is the pause between looks at the membership, which make work for every peer.
	surveyEvery = 100 * time.Millisecond
)

// table is one peer's own slot table.
type table struct {
	Epoch  uint64
	Moving int
	Ranges []slotRange
}

type slotRange struct {
	First, Last    slots.Slot
	Replicas, Next []string
}

func (r slotRange) holds(key string) bool {
	slot := slots.Of(key)
	return r.First <= slot && slot <= r.Last
}

func (tb table) rangeOf(key string) slotRange {
	return tb.Ranges[slices.IndexFunc(tb.Ranges, func(r slotRange) bool { return r.holds(key) })]
}

func (p *process) getJSON(path string, into any) error {
	body, _, err := p.get(path)
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(body), into)
}

func (p *process) table() (tb table, err error) {
	err = p.getJSON("/cluster/slots", &tb)
	return tb, err
}

// oneTable returns the table that all of some peers have.
func oneTable(peers []*process) (first table, err error) {
	for i, p := range peers {
		tb, err := p.table()
		switch {
		case err != nil:
			return table{}, err
		case i == 0:
			first = tb
		case !reflect.DeepEqual(first, tb):
			return table{}, fmt.Errorf("the tables differ:\n  %s has %v\n  %s has %v", peers[0].id, first, p.id, tb)
		}
	}
	return first, nil
}

func member(s client.Status, p *process) client.Member {
	if i := slices.IndexFunc(s.Members, func(m client.Member) bool { return m.ID == p.id }); i >= 0 {
		return s.Members[i]
	}
	return client.Member{}
}

// until waits for try to return nil, for as long as limit without the machine's stalls.
func (c *cluster) until(limit time.Duration, what string, try func() error) {
	c.t.Helper()
	var err error
	c.meter.poll(limit, func() bool {
		if err = try(); err != nil {
			time.Sleep(surveyEvery - pollEvery)
		}
		return err == nil
	})
	require.NoError(c.t, err, "waited %v for %s", limit, what)
}

// awaitStatus returns the first status from p that is as wanted.
func (c *cluster) awaitStatus(p *process, what string, wanted func(client.Status) bool) (s client.Status) {
	c.t.Helper()
	cc := p.client()
	defer cc.Close()
	// On the small side of a split, gossip alone can take over 30 s to give a peer up.
	c.until(2*patience, what, func() (err error) {
		if s, err = cc.Status(c.t.Context()); err == nil && !wanted(s) {
			err = fmt.Errorf("the status is %+v", s)
		}
		return err
	})
	return s
}

// atRest reports whether there is a leader, and no slot moves or waits to.
func atRest(s client.Status) bool { return s.Leader != "" && s.Moving+s.Pending == 0 }

// settle waits until the cluster is at rest, its members are exactly c.peers, and
// each of them is online, is ready and has the same table.
func (c *cluster) settle() (s client.Status, tb table) {
	c.t.Helper()
	s = c.awaitStatus(c.peers[0], "every peer to be online, and the moves to end", func(s client.Status) bool {
		return atRest(s) && len(s.Members) == len(c.peers) &&
			!slices.ContainsFunc(c.peers, func(p *process) bool { return member(s, p).State != client.Online })
	})
	c.until(patience, "one table", func() (err error) {
		tb, err = oneTable(c.peers)
		return err
	})
	c.awaitReady()
	return s, tb
}

// startJoiner starts a new peer on loopback, and returns without waiting for it to be admitted.
func (c *cluster) startJoiner(id string) *process {
	c.t.Helper()
	var seeds []string
	for _, p := range c.peers {
		seeds = append(seeds, p.url(peerPort))
	}
	p := newProcess(c.t, id, loopbackFor(c.t, 1).places[0], []string{"--join", strings.Join(seeds, ","), "--source", c.origin.template})
	p.start()
	c.peers = append(c.peers, p)
	return p
}

// expectEvenShares checks that each of c.peers holds its share of 3 replicas, within 2%.
func (c *cluster) expectEvenShares(s client.Status) {
	c.t.Helper()
	for _, p := range c.peers {
		require.InEpsilon(c.t, 3*slots.Count/float64(len(c.peers)), member(s, p).Slots, 0.02, "the slots of %s", p.id)
	}
}
