//go:build lab

package lab

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
)

// fault harms victims, and returns what undoes that. A partition sets them
// against rest.
type fault struct {
	name   string
	inject func(n *network, victims, rest []*process) (undo func())
}

func signalFault(name string, do, undo func(*process)) fault {
	return fault{name, func(_ *network, victims, _ []*process) func() {
		for _, p := range victims {
			do(p)
		}
		return func() {
			for _, p := range victims {
				undo(p)
			}
		}
	}}
}

func networkFault(name string, of func(victims, rest []*process) cut) fault {
	return fault{name, func(n *network, victims, rest []*process) func() {
		n.partition(of(victims, rest))
		return n.heal
	}}
}

func signalFaults() []fault {
	return []fault{
		signalFault("kill -9", (*process).kill, (*process).start),
		signalFault("SIGSTOP", (*process).pause, (*process).resume),
		signalFault("SIGTERM", func(p *process) {
			// A process that has only just started does not handle signals yet.
			p.await("/health")
			p.terminate()
		}, (*process).start),
	}
}

func networkFaults() []fault {
	return []fault{
		networkFault("symmetric partition", between),
		networkFault("bridged partition", func(victims, rest []*process) cut { return between(victims, rest[1:]) }),
		networkFault("no packets out", packets),
		networkFault("no messages out", messages),
		networkFault("no messages in", func(victims, rest []*process) cut { return messages(rest, victims) }),
	}
}

func TestLabRandomFaultsBreakNoPromise(t *testing.T) {
	t.Parallel()
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("LAB_SEED"), "1"), 10, 64)
	require.NoError(t, err, "LAB_SEED must be a whole number")
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("LAB_DURATION"), "22s"))
	require.NoError(t, err, "LAB_DURATION must be a time such as 5m")
	rng := rand.New(rand.NewPCG(seed, 0))

	onNetwork(t, 3+2*rng.IntN(2), func(n *network) {
		t.Logf("LAB_SEED=%d LAB_DURATION=%v: %d peers", seed, duration, len(n.places))
		c := startCluster(t, n.site)
		stopLoad, stopWrites := c.startLoad(), c.startWrites(seed)
		for _, p := range c.peers {
			c.watchTerms(p)
		}
		m := mix{c: c, n: n, rng: rng, signals: deck{all: signalFaults()}, cuts: deck{all: networkFaults()}}
		// Counting planned time makes the schedule depend on the seed alone.
		for planned := time.Duration(0); planned < duration && !t.Failed(); {
			planned += m.act()
		}

		reads := stopLoad()
		stopWrites()
		for _, p := range c.peers {
			p.await(keyPath("after-" + p.id))
		}
		log := c.origin.log()
		cutShort := slices.DeleteFunc(slices.Clone(log), func(r request) bool { return r.outcome != closed })
		t.Logf("%d rounds, %d reads, %d origin requests, %d of them cut short", m.rounds, reads, len(log), len(cutShort))
	})
}

// deck deals every fault once before it deals any again, so that a short run has them all.
type deck struct{ all, left []fault }

func (d *deck) deal(rng *rand.Rand) fault {
	if len(d.left) == 0 {
		d.left = shuffled(rng, d.all)
	}
	f := d.left[0]
	d.left = d.left[1:]
	return f
}

func shuffled[T any](rng *rand.Rand, all []T) []T {
	all = slices.Clone(all)
	rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all
}

// mix is a seeded schedule of faults.
type mix struct {
	c             *cluster
	n             *network
	rng           *rand.Rand
	signals, cuts deck
	rounds        int
}

// act is two rounds of faults, during which the origin holds one fetch by each
// peer, so that any victim is a sourcer. The cluster then recovers in full, since
// faults without end could rightly keep callers waiting. It returns the time that
// it meant to take.
func (m *mix) act() (planned time.Duration) {
	c := m.c
	var crowds []*crowd
	for _, p := range c.peers {
		crowds = append(crowds, c.holdFetchBy(p, fmt.Sprintf("slow-%s-%d", p.id, m.rounds)))
	}
	planned = m.round() + m.round() + lease

	c.awaitReady()
	for _, callers := range crowds {
		c.origin.treat(callers.key, behaviour{})
		for _, r := range c.origin.logOf(callers.key) {
			c.origin.answer(r)
		}
		callers.waiting.Wait()
		assert.NoError(c.t, errors.Join(callers.errs[:]...))
	}
	c.readEveryLoadKey()
	return planned
}

// holdFetchBy is holdFetch with p as the sourcer.
func (c *cluster) holdFetchBy(p *process, key string) *crowd {
	c.t.Helper()
	c.origin.treat(key, held)
	var asking sync.WaitGroup
	// Whoever is asked first is elected. This caller fails if p is then harmed.
	asking.Go(func() { _, _, _ = p.get(keyPath(key)) })
	c.t.Cleanup(asking.Wait)
	c.origin.await(c.t, key, 1)
	callers, _ := c.holdFetch(key)
	return callers
}

// round injects a partition and a signal, each on a minority of its own choice,
// so that together they may leave no majority. It undoes both, and returns the
// time that it meant to take.
func (m *mix) round() (planned time.Duration) {
	wait := func(least, spread time.Duration) {
		d := least + time.Duration(m.rng.Int64N(int64(spread)))
		planned += d
		time.Sleep(d)
	}
	var undos []func()
	for _, f := range shuffled(m.rng, []fault{m.cuts.deal(m.rng), m.signals.deal(m.rng)}) {
		peers := shuffled(m.rng, m.c.peers)
		victims := peers[:1+m.rng.IntN(len(peers)/2)]
		var ids []string
		for _, p := range victims {
			ids = append(ids, p.id)
		}
		m.c.t.Logf("%s  %s: %v", time.Now().Format(clockFormat), f.name, ids)
		undos = append(undos, f.inject(m.n, victims, peers[len(victims):]))
		wait(0, lease/2)
	}
	// Some rounds end before a lease can lapse, and most after.
	wait(lease/2, lease)
	for _, undo := range shuffled(m.rng, undos) {
		undo()
		wait(0, lease/2)
	}
	m.rounds++
	return planned
}

// readEveryLoadKey returns when each has been read fresh.
func (c *cluster) readEveryLoadKey() {
	var reading sync.WaitGroup
	for i := range loadKeys {
		reading.Go(func() {
			_, err := c.read(c.t.Context(), loadKey(i), client.Fresh())
			assert.NoError(c.t, err)
		})
	}
	reading.Wait()
}

// watchTerms checks, until the test ends, that no copy of a load key on p goes
// back to a lower term. A crash may lose the newest, so a restart starts afresh.
func (c *cluster) watchTerms(p *process) {
	var life int64
	highest := map[string]uint64{}
	background(c.t, readEvery, func() {
		for i := range loadKeys {
			key := loadKey(i)
			term, err := p.peek(key)
			if now := p.starts.Load(); now != life {
				life = now
				clear(highest)
			} else if err == nil {
				assert.GreaterOrEqual(c.t, term, highest[key], "the term of %s fell on %s", key, p.id)
				highest[key] = term
			}
		}
	})
}
