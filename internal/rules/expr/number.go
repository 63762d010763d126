package expr

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/authzen-pep/authzen-pep/internal/lib/canon"
)

var errRounded = errors.New("a number would be rounded")

// isExact reports whether f is small enough that no other integer rounds to it.
func isExact(f float64) bool { return math.Abs(f) < 1<<53 }

// narrow returns n as an int64, a uint64 or a float64, or as it is if each
// would lose digits.
func narrow(n canon.Number) any {
	if isInteger(n) {
		if i, err := strconv.ParseInt(string(n), 10, 64); err == nil {
			return i
		}
		if u, err := strconv.ParseUint(string(n), 10, 64); err == nil {
			return u
		}
	} else if f, ok := asDouble(n); ok && isExact(f) {
		return f
	}
	return n
}

func isInteger(n canon.Number) bool { return !strings.ContainsAny(string(n), ".eE") }

// asDouble parses n, and reports whether the double still has all its digits.
func asDouble(n canon.Number) (float64, bool) {
	f, err := strconv.ParseFloat(string(n), 64)
	return f, err == nil && digits(string(n)) == digits(strconv.FormatFloat(f, 'e', -1, 64))
}

// digits returns the significant digits of a number.
func digits(number string) string {
	if exponent := strings.IndexAny(number, "eE"); exponent >= 0 {
		number = number[:exponent]
	}
	return strings.Trim(strings.Replace(number, ".", "", 1), "-0")
}

// canonicalNumber returns the one spelling of a number, so that 1.0 and 1 ask the same question.
func canonicalNumber(number any) (canon.Number, error) {
	if n, ok := number.(canon.Number); ok {
		number = narrow(n)
	}
	switch n := number.(type) {
	case int64:
		return canon.Number(strconv.FormatInt(n, 10)), nil
	case uint64:
		return canon.Number(strconv.FormatUint(n, 10)), nil
	case float64:
		if isExact(n) {
			return canon.Number(jsontext.AppendFloat(nil, n+0, 64)), nil
		}
	case canon.Number:
		if _, ok := asDouble(n); ok || isInteger(n) {
			return n, nil
		}
	}
	return "", errRounded
}

// checkInterchangeable refuses the numbers in a plain value that a reader of
// I-JSON, which keeps doubles, would round.
func checkInterchangeable(value any) error {
	switch v := value.(type) {
	case canon.Number:
		if f, ok := asDouble(v); !ok || isInteger(v) && !isExact(f) {
			return fmt.Errorf("%w by the PDP; send it as text, with string()", errRounded)
		}
	case []any:
		for _, item := range v {
			if err := checkInterchangeable(item); err != nil {
				return err
			}
		}
	case map[string]any:
		for _, member := range v {
			if err := checkInterchangeable(member); err != nil {
				return err
			}
		}
	}
	return nil
}
