package demo

import (
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"
)

// maxUnread bounds the requests that wait to be looked at. It has room for a
// cache that passes on every caller's request.
const maxUnread = 2 * callers

// request is what the origin saw of one fetch.
type request struct {
	key, peer string
	term      uint64
	at        time.Time
}

// origin is a slow HTTP server that reports each request for an item.
type origin struct {
	url    string
	server *http.Server
	done   chan struct{}

	requests chan request
	count    atomic.Int64
	// stall makes the next request wait until its sender is gone, so that a kill
	// comes in mid-fetch however slow the machine is.
	stall atomic.Bool
}

func startOrigin() (*origin, error) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("cannot start the origin: %w", err)
	}
	o := &origin{url: "http://" + ln.Addr().String(), done: make(chan struct{}), requests: make(chan request, maxUnread)}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /item", o.serveItem)
	mux.HandleFunc("GET /count", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, o.count.Load()) })
	o.server = &http.Server{Handler: mux, ReadHeaderTimeout: patience}
	go func() {
		defer close(o.done)
		_ = o.server.Serve(ln)
	}()
	return o, nil
}

func (o *origin) template() string { return o.url + "/item?key={key}" }

func (o *origin) serveItem(w http.ResponseWriter, r *http.Request) {
	// A missing term reads as 0, which fails the check that terms rise.
	term, _ := strconv.ParseUint(r.Header.Get("Leasecache-Term"), 10, 64)
	seen := request{key: r.URL.Query().Get("key"), peer: r.Header.Get("Leasecache-Peer"), term: term, at: time.Now()}
	o.count.Add(1)
	var answer <-chan time.Time
	if !o.stall.Swap(false) {
		answer = time.After(fetchTime)
	}
	select {
	case o.requests <- seen:
	default:
	}
	select {
	case <-answer:
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprint(w, seen.value())
	case <-r.Context().Done():
	}
}

// value returns the origin's answer to r.
func (r request) value() string {
	return fmt.Sprintf("the value of %s, fetched by %s\n", r.key, r.peer)
}

// unread returns the requests that have not been taken from o.requests.
func (o *origin) unread() []request {
	seen := make([]request, len(o.requests))
	for i := range seen {
		seen[i] = <-o.requests
	}
	return seen
}

func (o *origin) close() {
	_ = o.server.Close()
	<-o.done
}
