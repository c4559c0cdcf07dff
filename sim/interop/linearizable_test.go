//go:build unix

package interop

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// verb is a kind of write.
type verb string

const (
	incr  verb = "INCR"
	setNX verb = "SET NX"
	set   verb = "SET"
	del   verb = "DEL"
)

// write is the input of an operation. Its output is an int64: the sum for INCR,
// and otherwise 1 for OK or a deleted key and 0 for neither. Or it is unknown.
type write struct {
	verb  verb
	value int64
}

const (
	unknown int64 = -1
	// spacing is between the values that are set, so that a sum tells which it came from.
	spacing = 1_000_000
)

// register models one key. Its state is the value, which is positive, or 0 for none.
var register = porcupine.Model{
	Init: func() any { return int64(0) },
	Step: func(state, input, output any) (bool, any) {
		w, value, want := input.(write), state.(int64), int64(1)
		switch {
		case w.verb == incr:
			value++
			want = value
		case w.verb == setNX && value != 0, w.verb == del && value == 0:
			want = 0
		case w.verb == del:
			value = 0
		default:
			value = w.value
		}
		return output == want || output == unknown, value
	},
}

// operation lets a write whose outcome is unknown take effect at any later time.
// That includes after all others, which is as good as never.
func operation(w write, output, began, ended int64) porcupine.Operation {
	if output == unknown {
		ended = math.MaxInt64
	}
	return porcupine.Operation{Input: w, Output: output, Call: began, Return: ended}
}

func check(history []porcupine.Operation) porcupine.CheckResult {
	return porcupine.CheckOperationsTimeout(register, history, patience)
}

func TestTheModelCanFail(t *testing.T) {
	t.Parallel()
	type history = []porcupine.Operation
	op, add, remove := operation, write{verb: incr}, write{verb: del}
	for name, c := range map[string]struct {
		want porcupine.CheckResult
		history
	}{
		"overlapping increments":         {porcupine.Ok, history{op(add, 2, 0, 3), op(add, 1, 1, 2)}},
		"a lost increment":               {porcupine.Illegal, history{op(add, 1, 0, 3), op(add, 1, 1, 2)}},
		"increments against real time":   {porcupine.Illegal, history{op(add, 2, 0, 1), op(add, 1, 2, 3)}},
		"two holders of a lock":          {porcupine.Illegal, history{op(write{setNX, 10}, 1, 0, 3), op(write{setNX, 20}, 1, 1, 2)}},
		"a lock that nobody holds":       {porcupine.Illegal, history{op(write{setNX, 10}, 0, 0, 1)}},
		"a lost set":                     {porcupine.Illegal, history{op(write{set, 10}, 1, 0, 1), op(add, 1, 2, 3)}},
		"a value that returns":           {porcupine.Illegal, history{op(write{set, 10}, 1, 0, 1), op(remove, 1, 2, 3), op(add, 11, 4, 5)}},
		"one value deleted twice":        {porcupine.Illegal, history{op(add, 1, 0, 1), op(remove, 1, 2, 5), op(remove, 1, 3, 4)}},
		"unknown, and never done":        {porcupine.Ok, history{op(add, unknown, 0, 1), op(add, 1, 2, 3)}},
		"unknown, and done late":         {porcupine.Ok, history{op(add, unknown, 0, 1), op(add, 1, 2, 3), op(add, 3, 4, 5)}},
		"unknown, and done twice":        {porcupine.Illegal, history{op(add, unknown, 0, 1), op(add, 3, 2, 3)}},
		"unknown, and done before begun": {porcupine.Illegal, history{op(add, 2, 0, 1), op(add, unknown, 2, 3)}},
	} {
		assert.Equal(t, c.want, check(c.history), name)
	}
}

func TestWritesAreLinearizable(t *testing.T) {
	t.Parallel()
	const callersPerKey, answersPerStage = 5, 200
	seed := setting(t, "INTEROP_SEED", 1)
	c := &cluster{t: t}
	// Two of the five forward, so that writes also come by way of peers that are no replicas.
	c.found(3, nil, nil, nil, []string{"--resp-forward"}, []string{"--resp-forward"})
	table, victim := c.table(), c.peers[0]
	var addrs []string
	for _, p := range c.peers {
		addrs = append(addrs, p.addr())
	}
	// The victim is the primary of one key, and another replica of the other.
	records := []*record{
		{key: findKey(t, "primary", func(key string) bool { return table.primary(key) == victim.addr() })},
		{key: findKey(t, "replica", func(key string) bool {
			return table.primary(key) != victim.addr() && !redirects(t, victim.addr(), key)
		})},
	}

	began, stopping := time.Now(), make(chan struct{})
	var callers sync.WaitGroup
	stop := sync.OnceFunc(func() {
		close(stopping)
		callers.Wait()
	})
	defer stop()
	for i := range callersPerKey * len(records) {
		who := &caller{t: t, Rand: rand.New(rand.NewPCG(seed, uint64(i))), addrs: addrs, conns: map[string]*conn{}, epoch: began}
		callers.Go(func() { who.work(records[i%len(records)], stopping) })
	}
	// stage waits for writes that begin from now on, so the test does not depend on their rate.
	stage := func() {
		since := int64(time.Since(began))
		eventually(t, func() error {
			for _, r := range records {
				if n := r.answeredSince(since); n < answersPerStage {
					return fmt.Errorf("%d writes of %s were answered", n, r.key)
				}
			}
			return nil
		})
	}
	stage()
	c.kill(victim)
	stage()
	stop()

	for _, r := range records {
		slices.SortFunc(r.history, func(a, b porcupine.Operation) int { return cmp.Compare(a.Call, b.Call) })
		t.Logf("%s: %d writes through %d peers, of which %d have an unknown outcome", r.key, len(r.history), len(r.through), len(r.history)-r.answeredSince(0))
		assert.GreaterOrEqual(t, len(r.through), 3, "peers that answered writes")
		if verdict := check(r.history); verdict != porcupine.Ok {
			t.Fatalf("Porcupine's verdict on %s is %s. The history, in nanoseconds:\n%s", r.key, verdict, describe(r.history))
		}

		// The same history must fail with a lost increment: two callers that are told the same sum.
		first := slices.IndexFunc(r.history, func(op porcupine.Operation) bool { return op.Output.(int64) > spacing })
		require.GreaterOrEqual(t, first, 0)
		require.Equal(t, porcupine.Illegal, check(append(r.history, r.history[first])))
	}
}

func describe(history []porcupine.Operation) string {
	var text []byte
	for _, op := range history {
		text = fmt.Appendf(text, "%d to %d  %v = %v\n", op.Call, op.Return, op.Input, op.Output)
	}
	return string(text)
}

// record is the history of one key.
type record struct {
	key string

	mu      sync.Mutex
	history []porcupine.Operation
	// through has the peers that have answered a write.
	through []string
	values  int64
}

func (r *record) newValue() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.values++
	return r.values * spacing
}

func (r *record) add(op porcupine.Operation, addr string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history = append(r.history, op)
	if op.Output != unknown && !slices.Contains(r.through, addr) {
		r.through = append(r.through, addr)
	}
}

func (r *record) answeredSince(since int64) (n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, op := range r.history {
		if op.Call >= since && op.Output != unknown {
			n++
		}
	}
	return n
}

// caller sends each write to a random peer, once. A stock client might repeat it.
type caller struct {
	*rand.Rand
	t     *testing.T
	addrs []string
	conns map[string]*conn
	epoch time.Time
}

func (c *caller) work(r *record, stopping <-chan struct{}) {
	// maxWrites is far more than a run needs.
	const maxWrites = 20_000
	defer func() {
		for _, open := range c.conns {
			_ = open.Close()
		}
	}()
	for range maxWrites {
		select {
		case <-stopping:
			return
		case <-time.After(time.Duration(c.IntN(2000)) * time.Microsecond):
		}
		addr := c.addrs[c.IntN(len(c.addrs))]
		if c.conns[addr] == nil {
			opened, err := dial(addr)
			if err != nil {
				continue
			}
			c.conns[addr] = opened
		}
		w := write{[]verb{incr, incr, incr, incr, setNX, setNX, setNX, del, del, set}[c.IntN(10)], r.newValue()}
		began := time.Since(c.epoch)
		if output, counts := c.try(addr, r.key, w); counts {
			r.add(operation(w, output, int64(began), int64(time.Since(c.epoch))), addr)
		}
	}
}

// try leaves out a write that the peer says has done nothing, so that the check fails if it has.
func (c *caller) try(addr, key string, w write) (output int64, counts bool) {
	value := strconv.FormatInt(w.value, 10)
	words := map[verb][]string{incr: {"INCR", key}, del: {"DEL", key}, set: {"SET", key, value}, setNX: {"SET", key, value, "NX"}}[w.verb]
	r, err := c.conns[addr].do(words...)
	switch isSet := strings.HasPrefix(string(w.verb), "SET"); {
	case err != nil:
		_ = c.conns[addr].Close()
		delete(c.conns, addr)
		return unknown, true
	case r.refused("ERR the write may have happened"):
		return unknown, true
	case r.refused("MOVED "), r.refused("ASK "), r.refused("CLUSTERDOWN "), r.refused("TRYAGAIN "):
		return 0, false
	case !isSet && r.kind == ':' && r.number() >= 0:
		return r.number(), true
	case isSet && r.kind == '+' && r.text == "OK":
		return 1, true
	case isSet && r.null:
		return 0, true
	default:
		c.t.Errorf("%v is answered with %v", words, r)
		return unknown, true
	}
}
