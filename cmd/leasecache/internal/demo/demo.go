// Package demo shows the cache's two main promises on real processes: a stampede
// costs one fetch, and a sourcer that dies is replaced.
//
// It judges the cluster from outside, by what the origin and the callers see.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/leasecache/leasecache/client"
)

const (
	peerCount = 3
	callers   = 1000
	// fetchTime is long enough for every caller to arrive while the fetch runs.
	fetchTime = time.Second
	// patience bounds each wait. It is generous, since the demo judges counts and
	// not the speed of the machine.
	patience = 30 * time.Second

	stampedeKey, takeoverKey = "user:1", "user:2"
)

// Options configures a run of the demo.
type Options struct {
	// Executable is the leasecache program. Its serve command must call Tether.
	Executable string
	// Keep leaves the cluster up after the checks, until the context ends.
	Keep bool
	Out  io.Writer
}

type demo struct {
	out     *printer
	origin  *origin
	cluster *cluster
}

// Run runs the demo, and returns an error if a promise was not kept or ctx ended
// before that was known. When it returns, its processes and files are gone.
func Run(ctx context.Context, opts Options) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	d := demo{out: &printer{w: opts.Out, failed: cancel}}

	if d.origin, err = startOrigin(); err != nil {
		return err
	}
	defer d.origin.close()
	if d.cluster, err = newCluster(opts.Executable, d.origin.template()); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.cluster.close()) }()

	err = d.play(ctx)
	switch {
	case ctx.Err() != nil:
		// Whatever a scene made of being cut short says nothing about the cache.
		return fmt.Errorf("the demo was stopped early: %w", context.Cause(ctx))
	case err != nil:
		return err
	case opts.Keep:
		return errors.Join(d.keep(ctx), d.out.err)
	}
	d.out.line("\nBoth checks passed. To try the cluster yourself, add --keep.")
	return d.out.err
}

func (d *demo) play(ctx context.Context) error {
	d.out.line("Starting %d peers in front of an origin that takes %v to answer.", peerCount, fetchTime)
	if err := d.cluster.start(ctx); err != nil {
		return err
	}
	for _, p := range d.cluster.peers {
		d.out.row(p.id, "ready at %s (pid %d)", p.httpURL(), p.pid())
	}
	// Made before the first scene, it is connected to every peer by the second.
	c, err := client.New(d.cluster.apiURLs(), client.Options{Timeout: patience})
	if err != nil {
		return err
	}
	defer c.Close()
	if err := d.stampede(ctx); err != nil {
		return err
	}
	return d.takeover(ctx, c)
}
