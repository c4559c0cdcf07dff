//go:build unix

package interop

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// errWrong marks a wrong answer, which unlike an error is never excused.
var errWrong = errors.New("a wrong answer")

// expect makes a call for each key at the same time.
func (c client) expect(keys []string, want func(key string) string, name string, args ...string) error {
	var calls []call
	for _, key := range keys {
		calls = append(calls, append(call{name, key}, args...))
	}
	var failures []error
	for i, r := range c.do(calls...) {
		if r.Error != "" {
			failures = append(failures, fmt.Errorf("%v: %s", calls[i], r.Error))
		} else if r.Value != want(keys[i]) {
			failures = append(failures, fmt.Errorf("%v: %w: %q, and not %q", calls[i], errWrong, r.Value, want(keys[i])))
		}
	}
	return errors.Join(failures...)
}

func always(value string) func(string) string { return func(string) string { return value } }

// workload is keys that nobody has used, for one client.
type workload struct {
	// fetched are keys of the origin's, and written are not.
	fetched, written []string
}

// newWorkloads gives each client two keys for each condition.
func newWorkloads(t *testing.T, clients []client, stage string, conditions ...func(key string) bool) map[string]workload {
	t.Helper()
	all := map[string]workload{}
	for _, c := range clients {
		var w workload
		for i, fits := range conditions {
			name := fmt.Sprintf("%s:%s:%d", c.name, stage, i)
			w.fetched = append(w.fetched, findKey(t, sourced+name, fits))
			w.written = append(w.written, findKey(t, name, fits))
		}
		all[c.name] = w
	}
	return all
}

// onEachPeer returns, for each peer, the condition that it is a key's primary.
func (c *cluster) onEachPeer() (conditions []func(string) bool) {
	table := c.table()
	for _, p := range c.peers {
		conditions = append(conditions, func(key string) bool { return table.primary(key) == p.addr() })
	}
	return conditions
}

// exercise reads through and writes, with no second try. It leaves "42" in the written keys.
func (w workload) exercise(c client, o *origin) error {
	return errors.Join(
		c.expect(w.fetched, valueOf, "get"),
		c.expect(w.written, always(missing), "get"),
		c.expect(w.written, always("OK"), "set", "text"),
		c.expect(w.written, always("text"), "get"),
		c.expect(w.written, always("1"), "del"),
		c.expect(w.written, always(missing), "get"),
		c.expect(w.written, always("OK"), "set", "41"),
		c.expect(w.written, always("42"), "incr"),
		w.recall(c, o),
	)
}

// recall checks that what exercise left is there, and that the origin was asked once.
func (w workload) recall(c client, o *origin) error {
	err := errors.Join(c.expect(w.fetched, valueOf, "get"), c.expect(w.written, always("42"), "get"))
	for _, key := range w.fetched {
		if n := o.count(key); n != 1 {
			err = errors.Join(err, fmt.Errorf("the origin had %d requests for %s", n, key))
		}
	}
	return err
}

// probe reads through and writes in a way that can be repeated after an error.
func (w workload) probe(c client) error {
	return errors.Join(c.expect(w.fetched, valueOf, "get"), c.expect(w.written, always("OK"), "set", "probe"))
}

// persist repeats probe until it succeeds, or gets a wrong answer.
func (w workload) persist(c client) (failures int, err error) {
	_ = retry(func() error {
		if err = w.probe(c); err == nil || errors.Is(err, errWrong) {
			return nil
		}
		failures++
		return err
	})
	return failures, err
}

func TestStockClients(t *testing.T) {
	t.Parallel()
	for _, shape := range []struct{ peers, replicas int }{{3, 1}, {5, 3}} {
		t.Run(fmt.Sprintf("peers=%d,replicas=%d", shape.peers, shape.replicas), func(t *testing.T) {
			t.Parallel()
			o := startOrigin(t)
			c := startCluster(t, shape.peers, shape.replicas, "--source", o.template)
			s := &tour{t: t, cluster: c, origin: o, clients: startClients(t, clusterMode, c.peers[0].addr())}
			s.exercise("start", c.onEachPeer()...)
			s.checkTools()
			checkCaching(t, c, o)
			s.join()
			s.checkTools()
			if shape.replicas > 1 {
				s.killPrimary()
				s.checkTools()
			}
		})
	}
}

func TestPlainClientsWithForwarding(t *testing.T) {
	t.Parallel()
	o := startOrigin(t)
	c := startCluster(t, 3, 1, "--source", o.template, "--resp-forward")
	s := &tour{t: t, cluster: c, origin: o, clients: startClients(t, plainMode, c.peers[0].addr())}
	s.exercise("start", c.onEachPeer()...)
}

// tour takes the same clients through the changes of one cluster.
type tour struct {
	t       *testing.T
	cluster *cluster
	origin  *origin
	clients []client
	// done has the workloads so far.
	done []map[string]workload
	// spared has the addresses that are not to be killed.
	spared []string
}

// exercise runs a new workload, and then checks that no earlier one has lost a key.
func (s *tour) exercise(stage string, conditions ...func(string) bool) {
	s.t.Helper()
	loads := newWorkloads(s.t, s.clients, stage, conditions...)
	each(s.t, s.clients, stage, func(c client) error {
		err := loads[c.name].exercise(c, s.origin)
		for _, earlier := range s.done {
			err = errors.Join(err, earlier[c.name].recall(c, s.origin))
		}
		return err
	})
	s.done = append(s.done, loads)
}

// join adds a peer. A second set of clients works while the slots move. The first
// stays idle, so that its slot tables are out of date and it must follow redirects.
func (s *tour) join() {
	t, c := s.t, s.cluster
	before, busy := c.table(), startClients(t, clusterMode, c.peers[0].addr())
	loads := newWorkloads(t, busy, "joining", slices.Concat(c.onEachPeer(), c.onEachPeer())...)
	var joined atomic.Bool
	var working sync.WaitGroup
	finish := func() {
		joined.Store(true)
		working.Wait()
	}
	defer finish()
	for _, one := range busy {
		working.Go(func() {
			for last := false; !last; time.Sleep(5 * pollEvery) {
				last = joined.Load()
				failures, err := loads[one.name].persist(one)
				if !assert.NoError(t, err, "%s, while a peer joins", one.name) {
					return
				}
				if failures > 0 {
					t.Logf("%s reported errors in %d rounds while a peer joined", one.name, failures)
				}
			}
		})
	}
	began := time.Now()
	c.join()
	t.Logf("the join took %v", time.Since(began).Round(time.Millisecond))
	finish()
	after := c.table()
	// redis-cli is given the first peer for each call. redis-py 4.3.4 cannot reload
	// its table once the first node in it is dead, with Redis as with leasecache.
	s.spared = []string{c.peers[0].addr(), before[0].addr, after[0].addr}

	moved := func(key string) bool { return redirects(t, before.primary(key), key) }
	s.exercise("redirected", moved)
	// A key whose old primary is still a replica is left out. A client that learnt of
	// the new one between a write and a read could rightly miss its write.
	var conditions []func(string) bool
	for _, isPrimary := range c.onEachPeer() {
		conditions = append(conditions, func(key string) bool {
			return isPrimary(key) && (before.primary(key) == after.primary(key) || moved(key))
		})
	}
	s.exercise("joined", conditions...)
}

// killPrimary kills a peer to which every client is connected. They may report
// errors at first, and must then work without any, and without being made anew.
func (s *tour) killPrimary() {
	t, c := s.t, s.cluster
	before := c.table()
	victim := c.peers[slices.IndexFunc(c.peers, func(p *peer) bool { return !slices.Contains(s.spared, p.addr()) })]
	orphaned := func(key string) bool { return before.primary(key) == victim.addr() }
	loads := newWorkloads(t, s.clients, "killing", c.onEachPeer()...)
	c.kill(victim)
	killed := time.Now()
	each(t, s.clients, "after a kill", func(one client) error {
		failures, err := loads[one.name].persist(one)
		t.Logf("%s carried on %v after the kill, and reported errors in %d rounds", one.name, time.Since(killed).Round(time.Millisecond), failures)
		return err
	})
	eventually(t, c.agreed)
	s.exercise("killed", append(c.onEachPeer(), orphaned)...)
}

// checkTools runs redis-cli --cluster check and redis-benchmark --cluster.
func (s *tour) checkTools() {
	t, c := s.t, s.cluster
	t.Helper()
	out, err := run("redis-cli", "--cluster", "check", c.peers[0].addr())
	require.NoError(t, err)
	require.Contains(t, out, "[OK] All nodes agree about slots configuration.")
	require.Contains(t, out, "[OK] All 16384 slots covered.")
	require.Contains(t, out, fmt.Sprintf(" keys in %d masters.", len(c.peers)))

	// It puts a hash tag of the peer's in the place of {tag}.
	benchmark := func(args ...string) {
		t.Helper()
		out, err := run("redis-benchmark", slices.Concat(hostAndPort(c.peers[0].addr()), []string{"--cluster", "-n", "200"}, args)...)
		require.NoError(t, err)
		require.Contains(t, out, fmt.Sprintf("Cluster has %d master nodes", len(c.peers)))
		require.Contains(t, out, "200 requests completed")
		require.NotContains(t, out, "Error")
	}
	benchmark("-t", "set,get,incr,mset")
	prefix := fmt.Sprintf("%sbenchmark:%d:", sourced, len(s.done))
	benchmark("get", prefix+"{tag}")
	s.origin.mu.Lock()
	defer s.origin.mu.Unlock()
	fetched := 0
	for key, n := range s.origin.requests {
		if strings.HasPrefix(key, prefix) {
			fetched++
			require.Equal(t, 1, n, "requests for %s", key)
		}
	}
	require.Positive(t, fetched, "keys that redis-benchmark has read through")
}

func TestStampedeIsOneOriginRequest(t *testing.T) {
	t.Parallel()
	// callers is within the smallest pool of connections that go-redis has by default.
	const key, callers, benchmarkers = sourced + "hot", 5, 50
	o := startOrigin(t)
	// Every peer holds the key, since redis-benchmark sends it to all. The lease is
	// long so that no stall of the machine ends it, which would rightly cost a request.
	c := startCluster(t, 3, 3, "--source", o.template, "--lease", "10s")
	clients := startClients(t, clusterMode, c.peers[0].addr())
	warm := newWorkloads(t, clients, "warm", c.onEachPeer()...)
	each(t, clients, "before the stampede", func(one client) error { return warm[one.name].probe(one) })

	var stampede sync.WaitGroup
	defer stampede.Wait()
	release := o.hold(key)
	defer release()
	for _, one := range clients {
		stampede.Go(func() { assert.NoError(t, one.expect(slices.Repeat([]string{key}, callers), valueOf, "get"), one.name) })
	}
	stampede.Go(func() {
		n := strconv.Itoa(benchmarkers)
		out, err := run("redis-benchmark", append(hostAndPort(c.peers[0].addr()), "--cluster", "-c", n, "-n", n, "get", key)...)
		assert.NoError(t, err)
		assert.Contains(t, out, n+" requests completed")
		assert.NotContains(t, out, "Error")
	})

	// The origin answers only when all are waiting, so that none can get a hit.
	everyone := len(clients)*callers + benchmarkers
	eventually(t, func() error {
		if n := c.waiting(); n < everyone {
			return fmt.Errorf("%d of %d requests are waiting", n, everyone)
		}
		return nil
	})
	release()
	stampede.Wait()
	require.Equal(t, 1, o.count(key))
}

var waitingRequests = regexp.MustCompile(`waiting_requests:(\d+)`)

// waiting counts the requests that wait for a fetch, on all peers.
func (c *cluster) waiting() (total int) {
	c.t.Helper()
	for _, p := range c.peers {
		info, err := ask(p.addr(), "INFO")
		require.NoError(c.t, err)
		found := waitingRequests.FindStringSubmatch(info.text)
		require.NotNil(c.t, found, info.text)
		n, err := strconv.Atoi(found[1])
		require.NoError(c.t, err)
		total += n
	}
	return total
}
