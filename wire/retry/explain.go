package retry

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/leasecache/leasecache/wire"
)

// maxExplained is the most peers that an error's text names.
const maxExplained = 8

// silence and seeOther are reasons for dropping an attempt.
type (
	silence struct {
		keptAlive bool
		wait      time.Duration
	}
	seeOther struct{}
)

func (s silence) Error() string {
	if s.keptAlive {
		return fmt.Sprintf("silent for %v after a keep-alive", keepAliveWait)
	}
	return fmt.Sprintf("no reply within %v", s.wait)
}

func (seeOther) Error() string {
	return "cut off from a majority, stopping, or no replica of the key"
}

// expiredError ends a request that ran out of time.
type expiredError struct {
	text string
	// causes has the most telling first, since wire.AsError passes on only that.
	causes []error
}

func (e *expiredError) Error() string   { return e.text }
func (e *expiredError) Unwrap() []error { return e.causes }

// expired returns an error that wraps cause, and says what became of each peer.
func (p *Plan) expired(now time.Duration, links Links, cause error) error {
	verdict, causes := "timed out", []error{cause}
	turnedAway := slices.ContainsFunc(p.dropped, func(a attempt) bool { return errors.Is(a.why, seeOther{}) })
	// A peer that sends keep-alives has taken the request, whatever others said.
	if turnedAway && !p.keptAlive {
		verdict, causes = "timed out with no quorum", []error{wire.ErrNoQuorum, cause}
	}
	took := (min(now, p.deadline) - p.began).Round(time.Millisecond)
	return &expiredError{text: fmt.Sprintf("%s after %v: %s", verdict, took, p.explain(links)), causes: causes}
}

func (p *Plan) explain(links Links) string {
	var urls, notes []string
	note := func(url string, what any) {
		if len(urls) <= maxExplained && !slices.Contains(urls, url) {
			urls, notes = append(urls, url), append(notes, fmt.Sprintf("%s: %v", url, what))
		}
	}
	if p.keptAlive {
		note(p.asking, "still waiting for the entry")
	}
	for _, link := range links.All() {
		if err := link.Down(); err != nil {
			note(link.URL(), "unreachable: "+err.Error())
		}
	}
	for _, a := range p.dropped {
		note(a.url, a.why)
	}
	if p.asking != "" {
		note(p.asking, "no reply yet")
	}
	switch {
	case len(notes) == 0:
		return "no peer could be asked"
	case len(notes) > maxExplained:
		notes[maxExplained] = "and more"
	}
	return strings.Join(notes, "; ")
}
