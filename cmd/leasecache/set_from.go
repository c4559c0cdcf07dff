package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/wire"
)

// pageBytes bounds the input that is held before it is sent.
const pageBytes = 4 << 20

// itemJSON is a line of set --from. It takes all that get --json writes of an
// entry, so that the one can be piped into the other.
type itemJSON struct {
	Key       *string `json:"key"`
	KeyBase64 []byte  `json:"key_base64"`
	entryJSON
	TTL  *string  `json:"ttl"`
	Tags []string `json:"tags"`
}

// inputLine is an item, or why its line gave none.
type inputLine struct {
	result resultJSON
	item   client.Item
	err    error
}

func setFrom(ctx context.Context, o *setOptions) error {
	var input io.Reader
	if o.from == "-" {
		input = stdin("lines of JSON")
	} else {
		file, err := os.Open(o.from)
		if err != nil {
			return fmt.Errorf("--from: %w", err)
		}
		defer file.Close()
		input = file
	}
	c, err := o.connect(ctx)
	if err != nil {
		return err
	}
	defer c.Close()

	// JSON spells a byte in up to six.
	longest := int(min(6*(int64(o.maxValue)+wire.MaxOverhead), math.MaxInt))
	lines := bufio.NewScanner(input)
	lines.Buffer(nil, longest)
	out, number := results{json: o.json}, 0
	for more := true; more; {
		var page []inputLine
		for size := 0; size < pageBytes && len(page) < wire.MaxBatch; {
			if more = lines.Scan(); !more {
				break
			}
			if number++; len(bytes.TrimSpace(lines.Bytes())) > 0 {
				page, size = append(page, o.parseLine(number, lines.Bytes())), size+len(lines.Bytes())
			}
		}
		// Each further page would wait out the timeout again.
		if timedOut := o.sendPage(ctx, c, page, &out); timedOut && more {
			return fmt.Errorf("stopped after a timeout: nothing after line %d was sent", number)
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is too long for a value within --max-value: nothing from there on was sent", number+1)
	case err != nil:
		return fmt.Errorf("cannot read line %d, and nothing from there on was sent: %w", number+1, err)
	}
	return out.end()
}

func (o *setOptions) sendPage(ctx context.Context, c *client.CacheClient, page []inputLine, out *results) (timedOut bool) {
	var items []client.Item
	for _, line := range page {
		if line.err == nil {
			items = append(items, line.item)
		}
	}
	errs := c.SetMany(ctx, items, o.writeOptions()...)
	for _, line := range page {
		if line.err == nil {
			line.err, errs = errs[0], errs[1:]
		}
		action := fmt.Sprintf("set line %d", line.result.Line)
		if line.result.Key != nil || line.result.KeyBase64 != nil {
			action = fmt.Sprintf("set %s (line %d)", quoteKey(line.item.Key), line.result.Line)
		}
		out.wrote(line.result, action, line.err)
		timedOut = timedOut || errors.Is(line.err, client.ErrTimeout)
	}
	return timedOut
}

func (o *setOptions) parseLine(number int, text []byte) (line inputLine) {
	var in itemJSON
	line.err = decodeItem(text, &in)
	if key, ok := either(in.Key, in.KeyBase64); ok {
		line.result, line.item.Key = keyResult(string(key)), string(key)
	} else if line.err == nil {
		line.err = client.ErrBadRequest.Errorf("give one of key and key_base64")
	}
	if line.result.Line = number; line.err == nil {
		line.err = o.fill(&line.item, &in)
	}
	return line
}

func decodeItem(text []byte, in *itemJSON) error {
	const example = `{"key":"k","value":"v","ttl":"10m","tags":["t"]}`
	// The decoder would put U+FFFD in place of other bytes, and stop after one object.
	if !utf8.Valid(text) || !json.Valid(text) {
		return client.ErrBadRequest.Errorf("write one JSON object a line, in UTF-8, like %s", example)
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(in)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		field := wrong.Field[strings.LastIndex(wrong.Field, ".")+1:]
		err = fmt.Errorf("%s cannot be a JSON %s", cmp.Or(field, "a line"), wrong.Value)
	}
	if err != nil {
		return client.ErrBadRequest.Errorf("%v: write it like %s", err, example)
	}
	return nil
}

func (o *setOptions) fill(item *client.Item, in *itemJSON) (err error) {
	value, ok := either(in.Value, in.ValueBase64)
	if !ok {
		return client.ErrBadRequest.Errorf("give one of value and value_base64")
	}
	if in.TTL != nil {
		if item.TTL, err = parsePositiveDuration(*in.TTL); err != nil {
			return client.ErrBadRequest.Errorf("ttl is %s: %v", quoteKey(*in.TTL), err)
		}
	}
	item.Value, item.Tags, item.ContentType = value, in.Tags, in.ContentType
	return o.checkSize(value)
}

// either reverses textOrBinary, and reports whether just one of the two is given.
func either(text *string, binary []byte) (data []byte, ok bool) {
	if text != nil {
		return []byte(*text), binary == nil
	}
	return binary, binary != nil
}
