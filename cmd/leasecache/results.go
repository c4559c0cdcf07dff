package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/wire"
)

// resultJSON is one line of --json: what was asked about, and what came of it.
type resultJSON struct {
	Line         int     `json:"line,omitempty"`
	Key          *string `json:"key,omitempty"`
	KeyBase64    []byte  `json:"key_base64,omitempty"`
	Tag          *string `json:"tag,omitempty"`
	TagBase64    []byte  `json:"tag_base64,omitempty"`
	Prefix       *string `json:"prefix,omitempty"`
	PrefixBase64 []byte  `json:"prefix_base64,omitempty"`

	*entryJSON
	// OK belongs to writes, and Unconfirmed to those that failed.
	OK          *bool     `json:"ok,omitempty"`
	Unconfirmed *bool     `json:"unconfirmed,omitempty"`
	Code        wire.Code `json:"code,omitempty"`
	Message     string    `json:"message,omitempty"`
}

func keyResult(key string) (line resultJSON) {
	line.Key, line.KeyBase64 = textOrBinary([]byte(key))
	return line
}

// results reports how each of a command's requests ended, and keeps the worst
// exit status among them.
type results struct {
	json   bool
	status int
	// broken is the first failure to write to stdout.
	broken error
}

func (r *results) print(line resultJSON) {
	if r.json && r.broken == nil {
		r.broken = writeJSON(os.Stdout, line)
	}
}

func (r *results) failed(line resultJSON, err error) {
	line.Code, line.Message = wire.AsError(err).Code, err.Error()
	r.print(line)
	r.status = max(r.status, report(os.Stderr, err))
}

// wrote reports a write. action completes "cannot", as in `delete "k"`.
func (r *results) wrote(line resultJSON, action string, err error) {
	line.OK = new(err == nil)
	if err == nil {
		r.print(line)
		return
	}
	line.Unconfirmed = new(errors.Is(err, client.ErrUnconfirmed))
	r.failed(line, writeFailure(action, err))
}

// writeFailure says whether the write may take effect all the same.
func writeFailure(action string, err error) error {
	const unconfirmed = "may still take effect"
	switch {
	case !errors.Is(err, client.ErrUnconfirmed):
		return fmt.Errorf("cannot %s: %w; the write had no effect", action, err)
	case strings.Contains(err.Error(), unconfirmed):
		return fmt.Errorf("cannot %s: %w", action, err)
	}
	return fmt.Errorf("cannot %s: %w; the write %s", action, err, unconfirmed)
}

// end returns the command's error.
func (r *results) end() error {
	if r.broken != nil || r.status == exitDone {
		return r.broken
	}
	return reportedError(r.status)
}
