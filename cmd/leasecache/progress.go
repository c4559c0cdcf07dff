package main

import (
	"fmt"
	"io"
)

const (
	eraseLine = "\r\x1b[K"
	// progressWidth keeps a line from wrapping, after which it could not be erased.
	progressWidth = 79
)

// progress shows how far a command is: in place on a terminal, and elsewhere as
// a line for each change.
type progress struct {
	out     io.Writer
	inPlace bool
	shown   string
}

func (p *progress) show(text string) {
	if text == p.shown {
		return
	}
	p.shown, text = text, printable(text)
	if !p.inPlace {
		fmt.Fprintln(p.out, text)
		return
	}
	if runes := []rune(text); len(runes) > progressWidth {
		text = string(runes[:progressWidth-len("...")]) + "..."
	}
	fmt.Fprint(p.out, eraseLine, text)
}

// clear makes way for what is written next.
func (p *progress) clear() {
	if p.inPlace && p.shown != "" {
		fmt.Fprint(p.out, eraseLine)
	}
	p.shown = ""
}
