"""The earlier name of a problem's domain, until its users have changed over."""

from operator import attrgetter

AllowedRegion = attrgetter("domain")
