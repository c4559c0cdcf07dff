//go:build unix

package lab

import (
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	// patience bounds every wait for which the product promises no time.
	patience = 30 * time.Second
	// pollEvery is how often a condition is looked at.
	pollEvery = 20 * time.Millisecond
)

// span is a stretch of time.
type span struct{ from, to time.Time }

func (s span) length() time.Duration { return s.to.Sub(s.from) }

// stalls is the time in which the machine kept a program waiting, for a
// processor or for the disk. It is in order of from, and may overlap.
type stalls []span

// during returns how much of s was stalled.
func (all stalls) during(s span) (total time.Duration) {
	for _, stall := range all {
		if stall.from.After(s.from) {
			s.from = stall.from
		}
		if n := min(stall.to.Sub(s.from), s.length()); n > 0 {
			total += n
			s.from = s.from.Add(n)
		}
	}
	return total
}

// running returns the length of s without its stalls. Promised times are held
// against this, which on a quiet machine is the whole length.
func (all stalls) running(s span) time.Duration { return s.length() - all.during(s) }

func (all stalls) longest() (longest time.Duration) {
	for _, stall := range all {
		longest = max(longest, stall.length())
	}
	return longest
}

// stallMeter finds stalls by sleeping and by syncing a file, over and over, and
// noting when either takes too long.
type stallMeter struct {
	mu   sync.Mutex
	seen stalls
	// due holds, for each probe, when its current round counts as stalled.
	due []time.Time
}

func startStallMeter(t *testing.T) *stallMeter {
	t.Helper()
	file, err := os.Create(filepath.Join(t.TempDir(), "stall-probe"))
	require.NoError(t, err)
	t.Cleanup(func() { _ = file.Close() })

	m := &stallMeter{}
	m.probe(t, 2*time.Millisecond, 2*time.Millisecond, func() {})
	m.probe(t, 25*time.Millisecond, 10*time.Millisecond, func() {
		_, err := file.WriteAt([]byte{0}, 0)
		assert.NoError(t, err)
		assert.NoError(t, file.Sync())
	})
	return m
}

// probe sleeps for every and then works, until the test ends. What a round takes
// beyond every + usual is a stall.
func (m *stallMeter) probe(t *testing.T, every, usual time.Duration, work func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	i := len(m.due)
	m.due = append(m.due, time.Now().Add(every+usual))
	background(t, every, func() {
		work()
		m.mu.Lock()
		defer m.mu.Unlock()
		now := time.Now()
		if now.After(m.due[i]) {
			m.seen = append(m.seen, span{m.due[i], now})
		}
		m.due[i] = now.Add(every + usual)
	})
}

// read returns the stalls so far, with any that a probe is still caught in.
func (m *stallMeter) read() stalls {
	m.mu.Lock()
	defer m.mu.Unlock()
	all, now := slices.Clone(m.seen), time.Now()
	for _, due := range m.due {
		if now.After(due) {
			all = append(all, span{due, now})
		}
	}
	slices.SortFunc(all, func(a, b span) int { return a.from.Compare(b.from) })
	return all
}

// poll returns when done is true, or when the machine has run for d.
func (m *stallMeter) poll(d time.Duration, done func() bool) {
	for began := time.Now(); ; time.Sleep(pollEvery) {
		waited := span{began, time.Now()}
		if done() || waited.length() > d+patience || m.read().running(waited) > d {
			return
		}
	}
}

// sleep returns when the machine has run for d.
func (m *stallMeter) sleep(d time.Duration) { m.poll(d, func() bool { return false }) }

// eventually waits until try returns nil.
func eventually(t *testing.T, try func() error) {
	t.Helper()
	for began := time.Now(); ; time.Sleep(pollEvery) {
		late := time.Since(began) > patience
		err := try()
		if err == nil {
			return
		}
		if late {
			t.Fatalf("after %v: %v", patience, err)
		}
	}
}

// background sleeps and calls work in turn, until stop is called or the test ends.
func background(t *testing.T, sleep time.Duration, work func()) (stop func()) {
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			select {
			case <-stopping:
				return
			case <-time.After(sleep):
				work()
			}
		}
	}()
	stop = sync.OnceFunc(func() {
		close(stopping)
		<-stopped
	})
	t.Cleanup(stop)
	return stop
}
