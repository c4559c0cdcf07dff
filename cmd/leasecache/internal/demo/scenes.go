package demo

import (
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/peer"
)

// killAfter gives the callers time to be waiting on the peer that is killed.
const killAfter = 300 * time.Millisecond

func (d *demo) stampede(ctx context.Context) error {
	// One client of the whole cluster might send every caller to the same peer,
	// and a count of one would then say nothing about the election.
	var clients []*client.CacheClient
	for _, url := range d.cluster.apiURLs() {
		c, err := client.New([]string{url}, client.Options{Timeout: patience, DiscoveryInterval: -1})
		if err != nil {
			return err
		}
		defer c.Close()
		clients = append(clients, c)
	}
	d.out.line("\n1. A stampede: %s callers, spread over the peers, ask for %s at once.", humanize.Comma(callers), stampedeKey)
	began := time.Now()
	answers := ask(ctx, stampedeKey, clients...).wait()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	seen := outcome{d.origin.unread(), answers}
	for _, r := range seen.requests[:min(len(seen.requests), peerCount)] {
		d.out.row("fetch", "by %s, term %d", r.peer, r.term)
	}
	return d.conclude("the stampede", seen, 1, began)
}

func (d *demo) takeover(ctx context.Context, c *client.CacheClient) error {
	d.out.line("\n2. A crash: %s callers ask for %s, and the peer that fetches it dies.", humanize.Comma(callers), takeoverKey)
	began := time.Now()
	d.origin.stall.Store(true)
	waiting := ask(ctx, takeoverKey, c)

	var first request
	select {
	case first = <-d.origin.requests:
	case <-waiting.done:
		if ctx.Err() != nil {
			return ctx.Err()
		}
		return d.conclude("the crash", outcome{d.origin.unread(), waiting.answers}, 2, began)
	}
	d.out.row("fetch", "by %s, term %d", first.peer, first.term)
	sourcer := d.cluster.find(first.peer)
	if sourcer == nil {
		return fmt.Errorf("the origin was asked by %q, which is none of the demo's peers", first.peer)
	}
	select {
	case <-time.After(killAfter):
	case <-ctx.Done():
		return ctx.Err()
	}
	killed := time.Now()
	sourcer.kill()
	d.out.row("kill -9", "%s, in mid-fetch", sourcer.id)

	requests := []request{first}
	select {
	case second := <-d.origin.requests:
		requests = append(requests, second)
		d.out.row("takeover", "by %s, term %d%s", second.peer, second.term, remarkIfHigher(second, first))
		d.out.row("", "%.1fs after the kill (the lease is %v)", second.at.Sub(killed).Seconds(), peer.DefaultLease)
	case <-waiting.done:
	}
	answers := waiting.wait()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return d.conclude("the crash", outcome{append(requests, d.origin.unread()...), answers}, 2, began)
}

func remarkIfHigher(second, first request) string {
	if second.term > first.term {
		return " (higher)"
	}
	return ""
}

// conclude shows a scene's counts, and checks them.
func (d *demo) conclude(scene string, seen outcome, wantRequests int, began time.Time) error {
	failed := len(seen.failures())
	d.out.row("callers", "%s answered, %s failed, in %.1fs",
		humanize.Comma(int64(len(seen.answers)-failed)), humanize.Comma(int64(failed)), time.Since(began).Seconds())
	d.out.row("origin requests", "%d", len(seen.requests))
	if err := seen.check(wantRequests); err != nil {
		return fmt.Errorf("the demo failed in %s: %w", scene, err)
	}
	return nil
}
