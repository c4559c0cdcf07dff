package demo

import "fmt"

// outcome is what the origin and the callers saw of one key.
type outcome struct {
	requests []request
	answers  []answer
}

// failures returns the errors that callers got.
func (o outcome) failures() []error {
	var errs []error
	for _, a := range o.answers {
		if a.err != nil {
			errs = append(errs, a.err)
		}
	}
	return errs
}

// check returns an error unless the origin saw the given number of requests, one
// or more, with rising terms, and every caller got the result of the last.
func (o outcome) check(want int) error {
	if errs := o.failures(); len(errs) > 0 {
		return fmt.Errorf("%d of %d callers got an error, such as: %s", len(errs), len(o.answers), errs[0].Error())
	}
	if len(o.requests) != want {
		return fmt.Errorf("the origin's request count is %d, and should be %d", len(o.requests), want)
	}
	var last request
	for _, r := range o.requests {
		if r.term <= last.term {
			return fmt.Errorf("%s fetched with term %d, which is not above %d", r.peer, r.term, last.term)
		}
		last = r
	}
	for _, a := range o.answers {
		if string(a.entry.Value) != last.value() || a.entry.Term != last.term {
			return fmt.Errorf("a caller got %q at term %d, and should have got %q at term %d",
				a.entry.Value, a.entry.Term, last.value(), last.term)
		}
	}
	return nil
}
