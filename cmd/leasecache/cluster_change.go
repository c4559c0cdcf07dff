package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/wire"
)

// lookEvery is the pause between two requests for the status.
const lookEvery = 200 * time.Millisecond

// changeOptions holds what every cluster command is told.
type changeOptions struct {
	remote
	noWait bool
}

// settings returns the command's own settings, followed by the shared ones.
func (o *changeOptions) settings(own ...setting) []setting {
	return append(own, o.connection(
		setting{name: "no-wait", set: into(&o.noWait, strconv.ParseBool), usage: "return once the cluster has accepted the change"},
		o.jsonSetting("write the result as a line of JSON"),
	)...)
}

// changeJSON is how far a change has come, and the line of --json.
type changeJSON struct {
	// OK is set once the cluster has accepted the change, and Done once its end was seen.
	OK          bool      `json:"ok"`
	Done        bool      `json:"done"`
	Unconfirmed bool      `json:"unconfirmed,omitempty"`
	Code        wire.Code `json:"code,omitempty"`
	Message     string    `json:"message,omitempty"`
	// Status is the latest since the change.
	Status *client.Status `json:"status,omitempty"`
}

// carryOut sends an order, waits for its end, and reports what came of it.
func (o *changeOptions) carryOut(ctx context.Context, ord order) error {
	c, err := o.connect(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	// A second signal ends the process even if a write to stderr is stuck.
	context.AfterFunc(ctx, stop)

	var result changeJSON
	err = send(ctx, c, &ord)
	if result.OK = err == nil; result.OK && !o.noWait {
		result.Status, err = o.await(ctx, c, &ord)
		result.Done = err == nil
	}
	if o.json {
		if err != nil {
			result.Code, _ = errors.AsType[wire.Code](err)
			result.Message, result.Unconfirmed = err.Error(), errors.Is(err, client.ErrUnconfirmed)
		}
		return errors.Join(err, writePrintableJSON(os.Stdout, result))
	}
	if err != nil {
		return err
	}
	return writeOutcome(&ord, &result)
}

func writeOutcome(ord *order, result *changeJSON) error {
	lines := []string{"the change is accepted: " + program + " status shows how far it is"}
	if result.Done {
		lines[0] = printable(ord.outcome)
	}
	if result.Done && ord.next != nil {
		if next := ord.next(result.Status); next != "" {
			lines = append(lines, printable(next))
		}
	}
	_, err := fmt.Println(strings.Join(lines, "\n"))
	return err
}

// send returns nil once the cluster has accepted an order.
func send(ctx context.Context, c *client.CacheClient, ord *order) error {
	// This also gives the client time to discover the others, before its peer leaves.
	before, err := c.Status(ctx)
	if err == nil {
		if ord.warning != nil {
			if warning := ord.warning(&before); warning != "" {
				fmt.Fprintln(os.Stderr, "warning:", printable(warning))
			}
		}
		err = c.Reconfigure(ctx, ord.change)
	}
	if err == nil {
		return nil
	}
	return changeError{action: ord.action, cause: err, interrupted: ctx.Err() != nil}
}

// changeError is an order that was not accepted, or not known to be.
type changeError struct {
	action      string
	cause       error
	interrupted bool
}

func (e changeError) Unwrap() error { return e.cause }

func (e changeError) Error() string {
	// The client and the peers each have their own words for an open outcome.
	reason := strings.NewReplacer("; the write may still take effect", "", "; it may still take effect", "").Replace(e.cause.Error())
	if e.interrupted {
		reason = "interrupted"
	}
	if errors.Is(e.cause, client.ErrUnconfirmed) {
		return fmt.Sprintf("cannot %s: %s; the change may still take effect, so check %s status", e.action, reason, program)
	}
	return fmt.Sprintf("cannot %s: %s; nothing was changed", e.action, reason)
}

// await shows an accepted order's progress until its end, and returns the latest status.
func (o *changeOptions) await(ctx context.Context, c *client.CacheClient, ord *order) (*client.Status, error) {
	line := progress{out: os.Stderr, inPlace: takesEscapes(os.Stderr)}
	defer line.clear()
	w := watch{order: ord}
	for answered := time.Now(); ; {
		s, err := c.Status(ctx)
		switch {
		case ctx.Err() != nil:
			return w.latest, fmt.Errorf("stopped waiting; %s", changeStands)
		case err == nil:
			answered = time.Now()
			if ended, err := w.look(&s, answered); ended || err != nil {
				return w.latest, err
			}
			line.show(w.doing)
		// One peer's error, such as that it is stopping, says nothing of the others.
		case time.Since(answered) >= o.timeout:
			return w.latest, fmt.Errorf("cannot follow the change: %w; %s", err, changeStands)
		}
		select {
		case <-time.After(lookEvery):
		case <-ctx.Done():
		}
	}
}
