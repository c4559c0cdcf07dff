//go:build unix

package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// outcome is how a request to the origin ended.
type outcome string

const (
	stillOpen outcome = "still open"
	answered  outcome = "answered"
	closed    outcome = "closed by the peer"
)

// request is a line of the origin's log.
type request struct {
	// number is its place in the log.
	number int
	key    string
	term   uint64
	peer   string
	// span ends, for a request that is still open, when the log was read.
	span
	outcome outcome
}

func (r request) String() string {
	return fmt.Sprintf("%s to %s  %s by %s at term %d, %s",
		r.from.Format(clockFormat), r.to.Format(clockFormat), r.key, r.peer, r.term, r.outcome)
}

const clockFormat = "15:04:05.000000"

// valueOf is the origin's answer, which tells a reader what fetch it came from.
func valueOf(key string, term uint64) string { return fmt.Sprintf("%s@%d", key, term) }

// behaviour is how the origin treats a key. By default it answers at once, and
// leaves the TTL to the peers.
type behaviour struct {
	delay, ttl time.Duration
}

// held makes each request for a key wait for [origin.answer].
var held = behaviour{delay: time.Hour}

// origin is an HTTP source that logs its requests. It tags each value with its key.
type origin struct {
	// template is the value for --source.
	template string

	mu         sync.Mutex
	behaviours map[string]behaviour
	requests   []request
	// numbers has those of each key's requests.
	numbers map[string][]int
	// open holds the requests that have not ended, by number.
	open map[int]exchange
}

type exchange struct {
	conn   net.Conn
	answer chan struct{}
}

type connKey struct{}

func startOrigin(t *testing.T, host string) *origin {
	t.Helper()
	ln, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
	require.NoError(t, err)
	o := &origin{
		template:   "http://" + ln.Addr().String() + "/{key}",
		behaviours: map[string]behaviour{},
		numbers:    map[string][]int{},
		open:       map[int]exchange{},
	}
	server := &http.Server{Handler: o, ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
		return context.WithValue(ctx, connKey{}, conn)
	}}
	var serving sync.WaitGroup
	serving.Go(func() { assert.ErrorIs(t, server.Serve(ln), http.ErrServerClosed) })
	t.Cleanup(func() {
		_ = server.Close()
		serving.Wait()
	})
	return o
}

// treat sets the behaviour for later requests for key.
func (o *origin) treat(key string, b behaviour) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.behaviours[key] = b
}

// answer ends the wait of a request, if it is still open.
func (o *origin) answer(r request) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if e, isOpen := o.open[r.number]; isOpen {
		o.end(r.number, answered)
		close(e.answer)
	}
}

func (o *origin) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	term, err := strconv.ParseUint(req.Header.Get("Leasecache-Term"), 10, 64)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	e := exchange{conn: req.Context().Value(connKey{}).(net.Conn), answer: make(chan struct{})}
	r, b := o.begin(request{key: strings.TrimPrefix(req.URL.Path, "/"), term: term, peer: req.Header.Get("Leasecache-Peer")}, e)
	defer time.AfterFunc(b.delay, func() { o.answer(r) }).Stop()

	select {
	case <-e.answer:
		if b.ttl > 0 {
			w.Header().Set("Cache-Control", fmt.Sprintf("max-age=%.0f", b.ttl.Seconds()))
		}
		w.Header().Set("Surrogate-Key", r.key)
		_, _ = io.WriteString(w, valueOf(r.key, r.term))
	case <-req.Context().Done():
		o.mu.Lock()
		defer o.mu.Unlock()
		o.end(r.number, closed)
	}
}

func (o *origin) begin(r request, e exchange) (request, behaviour) {
	o.mu.Lock()
	defer o.mu.Unlock()
	// A handler may hear of a close only after a later request has arrived. Asking
	// the kernel keeps the log in the order in which things happened.
	for number, earlier := range o.open {
		if o.requests[number].key == r.key && hungUp(earlier.conn) {
			o.end(number, closed)
		}
	}
	r.number, r.from, r.outcome = len(o.requests), time.Now(), stillOpen
	o.requests = append(o.requests, r)
	o.numbers[r.key] = append(o.numbers[r.key], r.number)
	o.open[r.number] = e
	return r, o.behaviours[r.key]
}

// end needs mu. Only the first call for a request counts.
func (o *origin) end(number int, how outcome) {
	if r := &o.requests[number]; r.outcome == stillOpen {
		r.to, r.outcome = time.Now(), how
		delete(o.open, number)
	}
}

// hungUp reports whether the other end has closed conn.
func hungUp(conn net.Conn) (gone bool) {
	raw, err := conn.(syscall.Conn).SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			n, _, err := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
			gone = n <= 0 && !errors.Is(err, syscall.EAGAIN)
		})
	}
	return gone || err != nil
}

// log returns every request so far, in order of arrival.
func (o *origin) log() []request {
	o.mu.Lock()
	defer o.mu.Unlock()
	log := slices.Clone(o.requests)
	for number := range o.open {
		log[number].to = time.Now()
	}
	return log
}

func (o *origin) logOf(key string) (log []request) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, number := range o.numbers[key] {
		r := o.requests[number]
		if r.outcome == stillOpen {
			r.to = time.Now()
		}
		log = append(log, r)
	}
	return log
}

// await waits for the nth request for key, counting from 1.
func (o *origin) await(t *testing.T, key string, nth int) request {
	t.Helper()
	eventually(t, func() error {
		if n := len(o.logOf(key)); n < nth {
			return fmt.Errorf("the origin has had %d requests for %s, and not %d", n, key, nth)
		}
		return nil
	})
	return o.logOf(key)[nth-1]
}
