package request

import (
	"net/http"
	"strings"

	"github.com/authzen-pep/authzen-pep/internal/request/charset"
	"github.com/authzen-pep/authzen-pep/internal/request/form"
	"github.com/authzen-pep/authzen-pep/pep"
)

// methodField is the parameter by which forms ask for another method.
const methodField = "_method"

// override gathers the headers and parameters by which a request asks for another method.
type override struct {
	// method is the last that was asked for, in upper case. It may be empty.
	method string
	asked  bool
	// unclear says that apps would not all find that method.
	unclear bool
}

func (o *override) add(method string, plain bool) {
	method = strings.ToUpper(method)
	o.unclear = o.unclear || !plain || o.asked && o.method != method
	o.method, o.asked = method, true
}

func (o *override) addFields(list *fields) {
	for f := range list.Alike(methodField) {
		o.add(f.Value, f.Name == methodField && f.Flaw == 0)
	}
}

// readOverrides deals with the headers and parameters that make apps route by
// another method or URL than the request's own.
func (v *View) readOverrides() error {
	var o override
	for _, h := range v.request.Headers {
		if len(h.Name) < len("x-http-method") || h.Name[0] != 'x' {
			continue
		}
		switch {
		case SameHeader(h.Name, "x-http-method-override"), SameHeader(h.Name, "x-http-method"), SameHeader(h.Name, "x-method-override"):
			o.add(h.Value, !strings.ContainsAny(h.Name, "_."))
		case SameHeader(h.Name, "x-original-url"), SameHeader(h.Name, "x-rewrite-url"):
			if !v.isOwnURL(h.Value) {
				return refuse(pep.AmbiguousRequest, "The header %s names another URL than the request's own.", h.Name)
			}
		}
	}
	if form.Mentions(v.rawQuery, "method") {
		o.addFields(v.query())
	}
	if err := v.addFormOverride(&o); err != nil {
		return err
	}
	return v.apply(o)
}

// addFormOverride looks for _method in a form. If the app follows overrides, the
// form of a POST must be readable. Otherwise a body that is absent, cut or
// malformed is refused only if the field can be seen in it.
func (v *View) addFormOverride(o *override) error {
	r := v.request
	needed := v.settings.FollowOverride && r.Method == http.MethodPost
	if !needed && len(r.Body) == 0 || !v.mayBeForm() {
		return nil
	}
	contentType := strings.ToLower(r.Headers.Get("content-type"))
	multipart := strings.Contains(contentType, "multipart/")
	content, err := v.content()
	if err != nil {
		content = r.Body
	}
	if !needed && !multipart && !v.isEncoded() && !form.Mentions(string(content), "method") {
		return nil
	}
	list, err := v.form()
	switch {
	case err == nil:
		o.addFields(list)
	case needed:
		return err
	case multipart && form.MayHavePart(string(content), methodField):
		o.unclear = true
	case !multipart || strings.Contains(contentType, formType):
		o.addFields(&fields{Fields: form.URLEncoded(string(content), charset.Charset{})})
	}
	return nil
}

func (v *View) apply(o override) error {
	switch {
	case !o.unclear && (o.method == "" || o.method == v.Method):
		return nil
	case !v.settings.FollowOverride:
		return refuseWithRemedy(pep.BadRequest, "The request asks for another method, by _method or a header such as X-HTTP-Method-Override.",
			"app.method_override: follow would allow it")
	case o.unclear:
		return refuse(pep.AmbiguousRequest, "The request's method overrides disagree, or are spelt so that only some apps follow them.")
	case !isMethod(o.method):
		return refuse(pep.BadRequest, "The request's method override is not a method.")
	case v.Method != http.MethodPost:
		return refuse(pep.AmbiguousRequest, "Only a POST may override its method; on any other, some apps follow the override and some do not.")
	case o.method != http.MethodPut && o.method != http.MethodPatch && o.method != http.MethodDelete:
		return refuse(pep.AmbiguousRequest, "A method override may ask only for PUT, PATCH or DELETE; for any other, some apps run the POST.")
	}
	v.Method = o.method
	return nil
}

// isOwnURL reports whether url is the request's target, or its whole URL.
func (v *View) isOwnURL(url string) bool {
	origin, ok := strings.CutSuffix(url, v.request.Target)
	if !ok || origin == "" {
		return ok
	}
	scheme, authority, _ := strings.Cut(origin, "://")
	host, err := Host(authority)
	return err == nil && host == v.Host && (strings.EqualFold(scheme, "http") || strings.EqualFold(scheme, "https"))
}

// isMethod reports whether method is an upper-case word such as GET or M-SEARCH.
func isMethod(method string) bool {
	return method != "" && !strings.ContainsFunc(method, func(c rune) bool {
		return (c < 'A' || c > 'Z') && notDigit(c) && c != '-' && c != '_'
	})
}
