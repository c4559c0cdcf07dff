package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/leasecache/leasecache/client"
)

// entryJSON has one of Value and ValueBase64.
type entryJSON struct {
	Value       *string   `json:"value,omitempty"`
	ValueBase64 []byte    `json:"value_base64,omitempty"`
	ContentType string    `json:"content_type,omitempty"`
	Fetched     time.Time `json:"fetched"`
	Expires     time.Time `json:"expires"`
	// Term is a string, because JavaScript rounds numbers above 2^53.
	Term  uint64 `json:"term,string"`
	Stale bool   `json:"stale"`
}

func newEntryJSON(e client.Entry) *entryJSON {
	out := &entryJSON{ContentType: e.ContentType, Fetched: e.Fetched.UTC(), Expires: e.Expires.UTC(), Term: e.Term, Stale: e.Stale}
	out.Value, out.ValueBase64 = textOrBinary(e.Value)
	return out
}

// textOrBinary returns data as the one of the two that JSON carries unchanged.
func textOrBinary(data []byte) (text *string, binary []byte) {
	if utf8.Valid(data) {
		return new(string(data)), nil
	}
	return nil, data
}

func writeJSON(w io.Writer, v any) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}

// writePrintableJSON also escapes what JSON allows but a terminal may act on.
func writePrintableJSON(w io.Writer, v any) error {
	var plain, escaped bytes.Buffer
	if err := writeJSON(&plain, v); err != nil {
		return err
	}
	for _, r := range plain.String() {
		if r == '\n' || strconv.IsPrint(r) {
			escaped.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&escaped, `\u%04x`, unit)
		}
	}
	_, err := escaped.WriteTo(w)
	return err
}

// writeValue writes the bare value. On a terminal it also ends the line, so that
// the prompt does not follow on it.
func writeValue(w io.Writer, value []byte, terminal bool) error {
	_, err := w.Write(value)
	if err == nil && terminal && !bytes.HasSuffix(value, []byte("\n")) {
		_, err = io.WriteString(w, "\n")
	}
	return err
}

// quoteKey returns enough of a key to recognize it in a message.
func quoteKey(key string) string {
	const longest = 80
	if len(key) > longest {
		return strconv.Quote(key[:longest]) + "..."
	}
	return strconv.Quote(key)
}
