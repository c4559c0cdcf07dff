package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/peer"
)

const (
	exitDone = iota
	exitNotFound
	exitUsage
	exitFailure
)

// usageError is a mistake in the command line or the variables.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// abortError ends the process without a message, since writing one could block.
type abortError struct{}

func (abortError) Error() string { return "aborted" }

// reportedError is the exit status of failures that have been written already.
type reportedError int

func (reportedError) Error() string { return "failed" }

// report writes err as one line, and returns the exit status for it.
func report(stderr io.Writer, err error) int {
	if err == nil {
		return exitDone
	}
	if status, ok := errors.AsType[reportedError](err); ok {
		return int(status)
	}
	if !errors.Is(err, abortError{}) {
		// errors.Join separates with newlines.
		fmt.Fprintf(stderr, "%s: %s\n", program, printable(strings.ReplaceAll(err.Error(), "\n", "; ")))
	}
	_, isUsage := errors.AsType[usageError](err)
	switch {
	case isUsage || errors.Is(err, peer.ErrConfig):
		return exitUsage
	case errors.Is(err, client.ErrNotFound):
		return exitNotFound
	default:
		return exitFailure
	}
}
