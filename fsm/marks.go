package fsm

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/leasecache/leasecache/wire"
)

// maxMarks is how many marks a peer may hold and still begin an invalidation.
const maxMarks = 100_000

// marks holds the invalidations that have not been collected. They are changed
// by events, and read by hits as well.
type marks struct {
	// terms maps each wire.Target to its wire.Term.
	terms sync.Map
	// prefixLengths are those of the marks of ScopePrefix, sorted.
	prefixLengths atomic.Pointer[[]int]
	// highest is the highest term that has been here, and collected counts the
	// times that any were taken out.
	highest, collected atomic.Uint64

	// log is in order of arrival, and may still list marks that were replaced.
	log   []loggedMark
	end   wire.Cursor
	count int
}

type loggedMark struct {
	wire.Mark
	seq uint64
}

func (s *marks) load(stored []wire.Mark, run uint64) {
	s.end.Run = run
	s.prefixLengths.Store(new([]int))
	for _, mark := range stored {
		s.add(mark)
	}
}

func (s *marks) top() wire.Term { return wire.Term(s.highest.Load()) }

func (s *marks) termOf(scope wire.Scope, name string) wire.Term {
	found, _ := s.terms.Load(wire.Target{Scope: scope, Name: name})
	term, _ := found.(wire.Term)
	return term
}

// kill reports whether a mark kills a record. It costs nothing for one that is
// newer than them all, and otherwise does not depend on their number.
func (s *marks) kill(key string, version wire.Term, tags []string) bool {
	if version >= s.top() {
		return false
	}
	for _, n := range *s.prefixLengths.Load() {
		if n <= len(key) && s.termOf(wire.ScopePrefix, key[:n]) > version {
			return true
		}
	}
	return slices.ContainsFunc(tags, func(tag string) bool { return s.tagTerm(tag) > version })
}

// tagTerm returns the term of the highest mark that takes in a tag.
func (s *marks) tagTerm(tag string) wire.Term {
	term := max(s.termOf(wire.ScopeTag, tag), s.termOf(wire.ScopeCascade, tag))
	for i := range len(tag) {
		// A cascade may be named with its slash or without.
		if tag[i] == '/' {
			term = max(term, s.termOf(wire.ScopeCascade, tag[:i]), s.termOf(wire.ScopeCascade, tag[:i+1]))
		}
	}
	return term
}

// add reports whether mark is news.
func (s *marks) add(mark wire.Mark) bool {
	before := s.termOf(mark.Scope, mark.Name)
	if mark.Term <= before {
		return false
	}
	if before == 0 {
		s.count++
	}
	s.terms.Store(mark.Target, mark.Term)
	if mark.Scope == wire.ScopePrefix {
		s.prefixLengths.Store(new(withLength(*s.prefixLengths.Load(), len(mark.Name))))
	}
	s.highest.Store(uint64(max(s.top(), mark.Term)))
	if len(s.log) > 2*s.count {
		s.log = slices.DeleteFunc(s.log, s.replaced)
	}
	s.end.Seq++
	s.log = append(s.log, loggedMark{mark, s.end.Seq})
	return true
}

// withLength leaves lengths as it is, since hits may be reading it.
func withLength(lengths []int, n int) []int {
	if i, found := slices.BinarySearch(lengths, n); !found {
		return slices.Insert(slices.Clone(lengths), i, n)
	}
	return lengths
}

func (s *marks) replaced(l loggedMark) bool { return s.termOf(l.Scope, l.Name) != l.Term }

// after returns the marks that a peer with this cursor lacks.
func (s *marks) after(have wire.Cursor) wire.MarkPage {
	if have.Run != s.end.Run {
		have.Seq = 0
	}
	out := wire.MarkPage{Next: s.end}
	from, _ := slices.BinarySearchFunc(s.log, have.Seq+1, func(l loggedMark, seq uint64) int { return cmp.Compare(l.seq, seq) })
	var size page
	for _, l := range s.log[from:] {
		// Half a page leaves room for a record with all of its tags.
		if size.full() || size.bytes >= wire.PageBytes/2 {
			out.Next.Seq, out.More = l.seq-1, true
			break
		}
		if !s.replaced(l) {
			out.Marks = append(out.Marks, l.Mark)
			size.add(len(l.Name))
		}
	}
	return out
}

// collect takes out the marks that arrived by seq and are not above term.
func (s *marks) collect(seq uint64, term wire.Term, each func(wire.Target)) {
	s.collected.Add(1)
	var lengths []int
	s.log = slices.DeleteFunc(s.log, func(l loggedMark) bool {
		switch {
		case s.replaced(l):
			return true
		case l.seq <= seq && l.Term <= term:
			s.terms.Delete(l.Target)
			s.count--
			each(l.Target)
			return true
		case l.Scope == wire.ScopePrefix:
			lengths = withLength(lengths, len(l.Name))
		}
		return false
	})
	s.prefixLengths.Store(&lengths)
}

// acceptMark keeps a mark, unless all that it killed is known to be gone.
func (m *Machine) acceptMark(mark wire.Mark) {
	m.observe(mark.Term)
	if mark.Term > m.lowestHorizon() && m.marks.add(mark) {
		m.raiseCeiling(mark.Term)
		m.cfg.Store.PutMark(mark)
		m.hurrySweep()
	}
}

// acceptMarks takes a page of a neighbour's marks, which it gave for its cursor.
func (m *Machine) acceptMarks(n *neighbour, page *wire.MarkPage) {
	for _, mark := range page.Marks {
		m.acceptMark(mark)
	}
	if n.marks.Run != page.Next.Run || n.marks.Seq < page.Next.Seq {
		n.marks = page.Next
	}
}
