// Package timeline draws lanes of spans as an HTML page that needs no other file.
package timeline

import (
	_ "embed" // for the page
	"html/template"
	"io"
	"slices"
	"strconv"
	"time"
)

//go:embed timeline.html
var page string

// The drawing's measures, in its own units.
const (
	width      = 1200.0
	margin     = 96.0
	axisHeight = 24.0
	rowHeight  = 22.0
	laneGap    = 8.0
	// letterWidth says whether a label fits its span, and leastWidth keeps a
	// span of a few milliseconds in sight.
	letterWidth = 6.5
	leastWidth  = 2.0
	mostTicks   = 16
)

// Chart is a picture of the time from zero to End.
type Chart struct {
	Title, Subtitle string
	// Alarm, if set, is shown above the chart, and marked at End.
	Alarm string
	End   time.Duration
	Lanes []Lane
}

// Lane is a band of rows.
type Lane struct {
	Name string
	Rows []string
	// Spans are drawn in order of their Class's layer.
	Spans []Span
}

// Class decides how a span looks. Each has a rule in the page's style sheet.
type Class string

// The classes, from the bottom layer to the top.
const (
	CutOff    Class = "cut"
	Paused    Class = "paused"
	Down      Class = "down"
	Partition Class = "partition"
	Lease     Class = "lease"
	Fetch     Class = "fetch"
	Alone     Class = "alone"
	Failed    Class = "failed"
	Cancelled Class = "cancelled"
	Election  Class = "election"
	Write     Class = "write"
	Clock     Class = "clock"
	Wipe      Class = "wipe"
	Table     Class = "table"
)

type legend struct {
	Class Class
	Text  string
}

func legends() []legend {
	return []legend{
		{CutOff, "knows it is cut off"}, {Paused, "paused"}, {Down, "down"}, {Partition, "partition"},
		{Lease, "lease"}, {Fetch, "fetch"}, {Alone, "fetch alone"}, {Failed, "fetch failed"}, {Cancelled, "fetch cut short"},
		{Election, "election"}, {Write, "write"}, {Clock, "clock fault"}, {Wipe, "disk lost"}, {Table, "new slot table"},
	}
}

// Span is a stretch of time in one row, or in the whole lane if Row is "".
type Span struct {
	Class    Class
	Row      string
	From, To time.Duration
	// Label is written in the span if it fits, and Tip shown under the pointer.
	Label, Tip string
}

type shape struct {
	Class      Class
	X, Y, W, H float64
	Label, Tip string
}

type drawing struct {
	*Chart
	Width, Height, Margin     float64
	Legend                    []legend
	Ticks, Bands, Rows, Spans []shape
}

// Write writes the page.
func (c *Chart) Write(w io.Writer) error {
	t, err := template.New("").Funcs(template.FuncMap{
		"n": func(x float64) string { return strconv.FormatFloat(x, 'f', 1, 64) },
	}).Parse(page)
	if err != nil {
		return err
	}
	d := drawing{Chart: c, Width: width, Margin: margin, Height: axisHeight}
	for _, lane := range c.Lanes {
		d.addLane(lane)
	}
	d.addTicks()
	for _, l := range legends() {
		if slices.ContainsFunc(d.Spans, func(s shape) bool { return s.Class == l.Class }) {
			d.Legend = append(d.Legend, l)
		}
	}
	return t.Execute(w, d)
}

func (d *drawing) x(t time.Duration) float64 {
	return margin + (width-margin-leastWidth)*float64(min(t, d.End))/float64(max(d.End, 1))
}

func (d *drawing) addLane(lane Lane) {
	band := shape{Y: d.Height, H: rowHeight * float64(max(len(lane.Rows), 1)), Label: lane.Name}
	d.Bands = append(d.Bands, band)
	d.Height += band.H + laneGap
	for i, row := range lane.Rows {
		d.Rows = append(d.Rows, shape{Y: band.Y + rowHeight*float64(i), Label: row})
	}
	for _, l := range legends() {
		for _, s := range lane.Spans {
			if s.Class == l.Class {
				d.addSpan(s, band, slices.Index(lane.Rows, s.Row))
			}
		}
	}
}

func (d *drawing) addSpan(s Span, band shape, row int) {
	out := shape{Class: s.Class, X: d.x(s.From), Y: band.Y, W: max(d.x(s.To)-d.x(s.From), leastWidth), H: band.H, Tip: s.Tip}
	if row >= 0 {
		inset := 4.0
		if s.Class == Lease {
			inset = 1
		}
		out.Y, out.H = band.Y+rowHeight*float64(row)+inset, rowHeight-2*inset
	}
	if out.W > letterWidth*float64(len(s.Label)+1) {
		out.Label = s.Label
	}
	d.Spans = append(d.Spans, out)
}

func (d *drawing) addTicks() {
	step := time.Millisecond
	for i := 0; d.End/step > mostTicks; i++ {
		// 1, 2, 5, 10 and so on.
		step = step * time.Duration([...]int{4, 5, 4}[i%3]) / 2
	}
	for t := time.Duration(0); t < d.End-step/2; t += step {
		d.Ticks = append(d.Ticks, shape{X: d.x(t), Label: t.String()})
	}
}
