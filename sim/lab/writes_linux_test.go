//go:build lab

package lab

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/leasecache/leasecache/client"
)

const (
	writers = 6
	// writesPerKey is when a writer moves on. A removal in doubt excuses any later
	// miss, so a key that was written for long would no longer show a lost set.
	writesPerKey = 12
)

// startWrites runs writers, each with a key of its own and two readers at Quorum.
// A fetch takes about as long as the pause between writes, so writes meet many in
// flight. A write may fail, but no read may, or return what a write has outranked.
// stop reads every key that was ever written once more.
func (c *cluster) startWrites(seed uint64) (stop func()) {
	var callers []func()
	var registers [writers][]*register
	var reads atomic.Int64
	for i := range writers {
		var current atomic.Pointer[register]
		moveOn := func() {
			// No key is a prefix of another, so a flush takes only one.
			r := &register{key: fmt.Sprintf("written-%d-%d-key", i, len(registers[i]))}
			c.origin.treat(r.key, behaviour{delay: time.Duration(i) * readEvery})
			registers[i] = append(registers[i], r)
			current.Store(r)
		}
		moveOn()
		rng := rand.New(rand.NewPCG(seed, uint64(i+1)))
		write := func() {
			if len(current.Load().history()) == writesPerKey {
				moveOn()
			}
			c.writeAtRandom(current.Load(), rng)
		}
		read := func() {
			c.checkRead(current.Load())
			reads.Add(1)
		}
		callers = append(callers, background(c.t, 2*readEvery, write), background(c.t, readEvery, read), background(c.t, readEvery/2, read))
	}
	return func() {
		for _, stop := range callers {
			stop()
		}
		verdicts := map[verdict]int{}
		var reading sync.WaitGroup
		for _, r := range slices.Concat(registers[:]...) {
			reading.Go(func() { c.checkRead(r) })
			for _, w := range r.history() {
				verdicts[w.verdict]++
			}
		}
		reading.Wait()
		assert.Greater(c.t, verdicts[confirmed], verdicts[inDoubt]+verdicts[refused], "most writes should be confirmed")
		c.t.Logf("%d writes confirmed, %d unconfirmed, %d refused; %d reads checked against them",
			verdicts[confirmed], verdicts[inDoubt], verdicts[refused], reads.Load())
	}
}

func (c *cluster) writeAtRandom(r *register, rng *rand.Rand) {
	ctx, kind := c.t.Context(), rng.IntN(6)
	value := r.begin(time.Now(), kind < 3)
	var err error
	switch kind {
	case 0:
		err = c.client.Delete(ctx, r.key)
	case 1:
		err = c.client.Invalidate(ctx, r.key)
	case 2:
		err = c.client.Flush(ctx, r.key)
	default:
		err = c.client.Set(ctx, r.key, []byte(value), client.Tags(r.key), client.TTL(24*time.Hour))
	}
	switch {
	case err == nil:
		r.end(confirmed)
	case !errors.Is(err, client.ErrUnconfirmed):
		r.end(refused)
	}
}

func (c *cluster) checkRead(r *register) {
	before := r.history()
	entry, err := c.client.Get(c.t.Context(), r.key, client.Quorum)
	if c.t.Context().Err() == nil && assert.NoError(c.t, err, r.key) {
		assert.Empty(c.t, breach(r.key, string(entry.Value), before, r.history(), c.origin.logOf(r.key)))
	}
}
