package admin

import "time"

// PatientGroup is a group of pages that a second opinion has made patient.
type PatientGroup struct {
	HostID      int       `json:"host_id"`
	DimensionID int       `json:"dimension_id"`
	Paths       string    `json:"paths"`
	URL         string    `json:"url"` // the page that differed
	Difference  []string  `json:"difference"`
	Since       time.Time `json:"since"`
}

// EndlessRequest is a request that a host's renders no longer wait for.
type EndlessRequest struct {
	HostID  int       `json:"host_id"`
	Pattern string    `json:"pattern"`
	Kind    string    `json:"kind"`
	Since   time.Time `json:"since"`
}

func (a *API) patientGroups() []PatientGroup {
	out := []PatientGroup{}
	for _, g := range a.Patient() {
		out = append(out, PatientGroup{g.Host, g.Dim, g.Paths, g.URL, g.Difference, g.Since.UTC()})
	}
	return out
}

func (a *API) endlessRequests() []EndlessRequest {
	out := []EndlessRequest{}
	for _, e := range a.Endless() {
		out = append(out, EndlessRequest{e.Host, e.Pattern, e.Kind, e.Since.UTC()})
	}
	return out
}
