package demo

import (
	"fmt"
	"io"
)

// printer writes the demo's output. A demo that nobody can read has no reason to
// go on, so the first write that fails is passed to failed.
type printer struct {
	w      io.Writer
	failed func(error)
	err    error
}

func (p *printer) line(format string, args ...any) {
	if p.err != nil {
		return
	}
	if _, p.err = fmt.Fprintf(p.w, format+"\n", args...); p.err != nil {
		p.failed(p.err)
	}
}

func (p *printer) row(label, format string, args ...any) {
	p.line("   %-17s%s", label, fmt.Sprintf(format, args...))
}
